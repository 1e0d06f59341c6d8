"""The certificate, its file, its conditions and the exact proof checker."""
