"""What can make an odds ratio mislead."""
