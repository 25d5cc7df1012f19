"""What a hold's frames have shown of their times, sizes and pace."""
