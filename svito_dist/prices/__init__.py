"""From price files to one day's returns on a grid."""
