"""What all other folders use: warnings, tables, arguments, saving and joblib."""
