"""What `hindcast`, `scenarios` and the command line share."""
