title: Growatt TL-XH
extends: growatt-tlx
hybrid: true
