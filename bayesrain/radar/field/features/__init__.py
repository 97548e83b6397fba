"""The features of a record, to which fields are fitted."""
