"""From the instruments to the weather records, and to the weather that a shot uses."""
