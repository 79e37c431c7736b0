"""Results for people: the HTML report, figures for papers, and tables for any display."""
