"""Plans while they are flown: what the ROS nodes decide, with no ROS."""
