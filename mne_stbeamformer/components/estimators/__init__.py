"""The spatio-temporal filter for scikit-learn."""
