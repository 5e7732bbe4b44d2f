"""From a file or a query to a frame. `bareme.data.reading` is the way in."""
