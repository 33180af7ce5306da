"""The station's outputs: records sent to servers, notifications, the page, the status and reports."""
