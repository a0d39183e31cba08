"""The only way to the box: `memory` remembers, `courier` delivers, `journal` keeps."""
