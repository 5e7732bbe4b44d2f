by: id
