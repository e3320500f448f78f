"""What several reports and figures share."""
