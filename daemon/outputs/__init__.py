"""What leaves the station: records to servers, notifications, the page, the status and reports."""
