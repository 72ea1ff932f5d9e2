"""What every result is shown with: tables, remarks, units and intervals. Nothing here knows a command."""
