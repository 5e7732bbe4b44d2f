# Holds out the latest rows by data.date.
by: date
