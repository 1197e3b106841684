"""When each frame was taken, when the heating starts, and frames on the code's grid."""
