"""The Dubins model, CONNECT and the feedback gains."""
