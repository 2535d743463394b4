"""From reports to a certified result: report files, gathering, and closed rounds."""
