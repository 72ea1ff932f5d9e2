# Write a fit of SAM (the R package stockassessment) as a folder that assess reads. SAM need not be installed.
#
#   in R:          source("write_sam_fit.R"); write_sam_fit(fit, "my-fit")
#   in a terminal: Rscript write_sam_fit.R model.RData my-fit
#
# `fit` is what sam.fit returned, or an .RData or .rds file that holds it. Every field is written, known or not, so that
# assess can name what it does not support.
write_sam_fit <- function(fit, folder) {
  if (is.character(fit)) {
    saved <- new.env()
    if (grepl("[.]rds$", fit, ignore.case = TRUE)) saved$fit <- readRDS(fit) else load(fit, saved)
    fits <- Filter(function(item) inherits(item, "sam"), as.list(saved))
    if (length(fits) != 1) stop(fit, " holds ", length(fits), " fits of SAM. Load it in R, and pass one of them.")
    fit <- fits[[1]]
  }
  if (!is.list(fit) || !is.list(fit[["opt"]]) || is.null(fit[["pl"]])) stop("This is not a result of sam.fit.")
  fit <- unclass(fit)

  as_lines <- function(value) {  # a line for each row; a third dimension continues to the right
    if (is.data.frame(value)) value <- as.matrix(value)
    rows <- if (length(dim(value)) > 1) nrow(value) else 1
    value <- unlist(value)
    words <- if (is.numeric(value) || is.logical(value)) sprintf("%.15g", as.numeric(value)) else as.character(value)
    if (length(words)) apply(matrix(gsub("[[:space:]#$\"]+", "_", words), rows), 1, paste, collapse = " ")
  }
  write_entries <- function(name, comment, entries) {
    entries <- entries[setdiff(names(entries), c(NA, ""))]
    lines <- Map(function(key, value) c("", paste0("$", key), as_lines(value)), names(entries), entries)
    writeLines(enc2utf8(c(paste("#", comment), unlist(lines))), file.path(folder, name), useBytes = TRUE)
  }

  data <- fit$data[setdiff(names(fit$data), c("aux", "logobs", "weight", "idx1", "idx2"))]
  data$fleetNames <- attr(fit$data, "fleetNames")
  for (fleet in unique(fit$data$aux[, 2])) {
    own <- fit$data$aux[, 2] == fleet
    axes <- lapply(c(1, 3), function(column) fit$data$aux[own, column])  # year and age
    axes <- lapply(axes, function(axis) factor(axis, min(axis):max(axis)))
    by_year_and_age <- function(values) {
      cells <- tapply(as.numeric(values[own]), axes, function(cell) cell[1])
      rbind(c(NA, as.numeric(colnames(cells))), cbind(as.numeric(rownames(cells)), cells))
    }
    data[[paste0("observed_", fleet)]] <- by_year_and_age(exp(fit$data$logobs))
    if (!all(is.na(fit$data$weight[own]))) data[[paste0("weight_", fleet)]] <- by_year_and_age(fit$data$weight)
  }

  map <- lapply(fit[["obj"]]$env$map, as.integer)
  if (is.null(fit[["obj"]]$env$map)) {  # it was removed to save space, and the estimates show what was fixed or shared
    fixed <- setdiff(names(fit$pl), c("logN", "logF", "missing"))
    map <- Map(function(name) match(fit$pl[[name]], fit$opt$par[names(fit$opt$par) == name]), fixed)
  }
  bounds <- function(side, values) setNames(as.list(values), sprintf("%s_%s", side, names(values)))
  series <- split(unname(fit$sdrep$value), names(fit$sdrep$value))[c("logssb", "logR", "logCatch")]

  dir.create(folder, showWarnings = FALSE, recursive = TRUE)
  write_entries("sam-data.txt", "fit$data. Observations and their weights are by fleet, year and age.", data)
  write_entries("sam-settings.txt", paste("fit$conf, of SAM", attr(fit, "Version")), fit$conf)
  write_entries("sam-map.txt", "Equal numbers share a parameter, and NA fixes it. Then any bounds.",
                c(map, bounds("lower", fit[["low"]]), bounds("upper", fit[["hig"]])))
  write_entries("sam-estimates.txt", "fit$opt, the yearly series, and fit$pl.",
                c(fit$opt[c("objective", "convergence")], Filter(length, series), fit$pl))
  invisible(folder)
}

if (sys.nframe() == 0 && !interactive()) {
  arguments <- commandArgs(trailingOnly = TRUE)
  if (length(arguments) != 2) stop("Usage: Rscript write_sam_fit.R model.RData my-fit")
  cat("Written to", write_sam_fit(arguments[1], arguments[2]), "\n")
}
