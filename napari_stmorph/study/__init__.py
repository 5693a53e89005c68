"""From a pair to a study: reports, series and cohorts."""
