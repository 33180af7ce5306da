"""Delivery of stored records to servers."""
