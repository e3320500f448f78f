# Writes the files in this folder. The numbers are made up.
series <- data.frame(year = 2001:2004, catch = c(100, 120, NA, 90), cpue = c(1, 0.9, 0.8, 0.7))
saveRDS(series, "series.rds")
fish <- data.frame(
  date = as.Date(c("2019-12-31", "2019-06-01", "2020-01-01", "2020-03-05")),
  species = factor("merl\u00fcza"), length = c(31L, 35L, 42L, 42L)
)
save(series, fish, file = "two.RData", compress = "xz")
counts <- matrix(c(1, 2, 3, 4, 5, 6), 2, dimnames = list(c(2019, 2020), c(25, 35, 45)))
saveRDS(counts, "years-down.rds", compress = FALSE)
saveRDS(t(counts), "years-across.rds", compress = "bzip2")
saveRDS(list(obsC = c(10, 20, 30, 40), timeC = c(2001, 2001.5, 2002, 2002.5),
             obsI = list(c(5, 4), 7), timeI = list(c(2001.25, 2002.25), 2002)), "spict.rds")
