"""From checked settings to a job to a record, for commands and studies alike."""
