"""What the models need from the station: conditions from its records, and files in its data folder."""
