"""The over-bounding EKF and its integrity monitor."""
