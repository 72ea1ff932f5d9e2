# Writes the made-up tables of this folder in the forms that R, mfdb and gadget3 give them.
bin <- function (low, high, ...) structure(call("seq", low, high - 1), min = low, max = high, ...)
grouped <- function (rows, ...) list("0.0.0.0.0" = structure(rows, ..., generator = "mfdb_sample_count"))

# No fish is in the bins from 30 and from 60.
ldist.trawl <- grouped(
    data.frame(year = rep(2003:2004, c(3, 2)), step = "1", area = "1", age = "all1",
               length = c("len20", "len40", "len50", "len20", "len50"), number = c(3, 9, 4, 5, 6)),
    age = list(all1 = structure(quote(seq(1L, 5)), min = 1, max = 6, min_open_ended = TRUE, max_open_ended = TRUE)),
    length = list(len20 = bin(20, 30, min_open_ended = TRUE), len30 = bin(30, 40), len40 = bin(40, 50),
                  len50 = bin(50, 60), len60 = bin(60, 70, max_open_ended = TRUE)))
adist.trawl <- grouped(
    data.frame(year = 2003L, step = "1", age = c("age1", "age2", "age4"), number = c(2, 7, 5)),
    age = list(age1 = 1, age2 = 2:3, age4 = structure(4, max_open_ended = TRUE)))
index <- function (low, high) {
    name <- paste0("len", low)
    rows <- data.frame(year = 2000:2009, step = 1, length = name, number = 1:10 + low)
    structure(rows, length = setNames(list(bin(low, high)), name))
}
indices <- list(x = list(len20 = index(20, 44), len44 = index(44, 56)))
landings.trawl <- data.frame(year = 2000:2009, step = 2, area = "1", total_weight = 1e5 + 0:9)
save(ldist.trawl, adist.trawl, indices, landings.trawl, file = "mfdb.Rdata")
dir.create("draft")
save(ldist.trawl, landings.trawl, file = "draft/tables.Rdata")

kinds <- data.frame(
    year = 2001:2003, value = c(0.1, NA, 1 / 3), count = c(NA, 2L, 3L), port = factor(c("H\u00f6fn", NA, "V\u00edk")),
    day = as.Date(c("2001-02-03", NA, "2003-12-31")),
    time = as.POSIXct("2001-02-03 00:30", tz = "Europe/Oslo"), valid = c(TRUE, FALSE, NA))
saveRDS(kinds, "gzip.rds")
saveRDS(kinds, "plain.rds", compress = FALSE, version = 2)
save(kinds, file = "bzip2.rda", compress = "bzip2")
save(kinds, file = "ascii.RData", ascii = TRUE)
numbers <- matrix(1:4, 2)
save(numbers, file = "matrix.Rdata")

params <- data.frame(switch = c("K", "rec.2000", "rec.2001", "project_years", "cdist_sumofsquares_lengths_weight", "v"), type = "")
params$value <- I(list(0.31, 90, 1000.2, 0, 7, 1:3))
params <- cbind(params, optimise = c(FALSE, TRUE, TRUE, FALSE, FALSE, FALSE), random = FALSE,
                lower = c(NA, 1, 1, NA, NA, NA), upper = c(NA, 500, 1000, NA, NA, NA), parscale = NA)
save(params, file = "params.Rdata")
params$value <- sapply(params$value, `[`, 1)
write.table(params[1:5, ], "params.txt", sep = "\t", quote = FALSE, row.names = FALSE)
