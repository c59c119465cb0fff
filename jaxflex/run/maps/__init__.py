"""Maps of Te. A `Method` turns an `Area` into a `Plan`, and one runner carries out every plan."""
