# Runs the four stock files of this folder in gadget3, and writes their made-up data and gadget3's numbers.
# The first three have the stocks, fleets, components and start values of gadget3's introductory models.
library(gadget3)

wave <- function (x) 1 + 0.3 * sin(1.7 * x)
lengths_of <- function (years, step, edges, ...) {
    rows <- expand.grid(year = years, step = step, length = head(edges, -1), ..., stringsAsFactors = FALSE)
    centre <- if (is.null(rows$age)) 50 else 25 + 7 * rows$age
    rows$number <- round(60 * exp(-((rows$length - centre) / 22)^2) * wave(seq_len(nrow(rows))))
    rows$length <- cut(rows$length, edges, right = FALSE)
    rows[rows$number > 0, ]
}
series <- function (years, step, column, level, ...) {
    rows <- expand.grid(year = years, step = step, ..., stringsAsFactors = FALSE)
    rows[[column]] <- level * wave(seq_len(nrow(rows)))
    rows
}
start <- function (template, values) {
    for (pattern in names(values)) template[grep(pattern, names(template))] <- values[[pattern]]
    template
}
run <- function (name, actions, values) {
    model <- g3_to_r(c(actions, list(g3a_report_detail(actions))))
    result <- model(start(attr(model, "parameter_template"), values))
    report <- attributes(result)
    numbers <- grep("^dstart_[a-z_]*(fish|imm|mat)__num$", names(report), value = TRUE)
    stocks <- do.call(rbind, lapply(numbers, function (key) {
        fish <- report[[key]]
        first <- grep("-01$", dimnames(fish)$time, value = TRUE)
        data.frame(
            quantity = rep(c("numbers", "biomass"), each = length(first)),
            of = gsub("^dstart_|__num$", "", key),
            year = as.integer(substr(first, 1, 4)),
            value = c(apply(fish, "time", sum)[first], apply(fish * report[[sub("num$", "wgt", key)]], "time", sum)[first]))
    }))
    keys <- grep("^nll_.*__(num|wgt|dnorm)$", names(report), value = TRUE)
    scores <- data.frame(quantity = "score", of = sub("^nll_(.*_)?([a-z]+)__.*", "\\2", keys), year = NA,
                         value = sapply(report[keys], sum))
    found <- rbind(stocks, scores, data.frame(quantity = "objective", of = NA, year = NA, value = result[[1]]))
    found$value <- signif(found$value, 11)
    write.csv(found, paste0(name, ".expected.csv"), row.names = FALSE, quote = FALSE, na = "")
}
sampled <- function (name, data, fleet, stocks, distance = g3l_distribution_sumofsquares(), ...) {
    g3l_catchdistribution(name, data, fleets = list(fleet), stocks = stocks, function_f = distance, report = TRUE, ...)
}
indexed <- function (name, data, stocks, distance = g3l_distribution_surveyindices_log(), ...) {
    g3l_abundancedistribution(name, data, stocks = stocks, function_f = distance, report = TRUE, ...)
}
landing <- function (data, areas) {
    g3a_predate_catchability_totalfleet(g3_timeareadata(deparse(substitute(data)), data, "weight", areas = areas))
}
grow <- function (stock, ...) g3a_growmature(stock, g3a_grow_impl_bbinom(maxlengthgroupgrowth = 4L), ...)

years <- 1990:2023
areas <- g3_areas("IXa")
fleet <- g3s_livesonareas(g3_fleet("survey"), areas)
cpue <- series(years, 3, "weight", 5e4, area = "IXa")

fish <- g3_stock("fish", seq(10, 100, 10)) |> g3s_livesonareas(areas) |> g3s_age(1L, 5L)
small_landings <- series(years, 2, "weight", 1000, area = "IXa")
wide_lengths <- lengths_of(years, 2, c(seq(0, 80, 20), Inf))
wide_ages <- lengths_of(years, 2, c(seq(0, 80, 20), Inf), age = 1:4)
run("single-stock", list(
    g3a_time(1990L, 2023L, rep(3L, 4)),
    grow(fish), g3a_naturalmortality(fish), g3a_initialconditions_normalcv(fish),
    g3a_renewal_normalcv(fish, run_step = 2), g3a_age(fish), g3l_understocking(list(fish)),
    g3a_predate_fleet(fleet, list(fish), g3_suitability_exponentiall50(), landing(small_landings, areas)),
    sampled("lengths", wide_lengths, fleet, list(fish)), sampled("ages", wide_ages, fleet, list(fish)),
    indexed("cpue", cpue, list(fish), area_group = areas)
), list("scalar$" = 1, "init.[0-9]" = 10, "rec.[0-9]" = 1e-4, init.F = 0.5, "M.[0-9]" = 0.15, Linf = 105, K = 0.3,
        t0 = 0.2, walpha = 0.01, wbeta = 3, "\\.alpha" = 0.07, l50 = 55, bbin = 1))

imm <- g3_stock(c(species = "fish", "imm"), seq(5L, 100L, 5)) |> g3s_age(1L, 5L) |> g3s_livesonareas(areas)
mat <- g3_stock(c(species = "fish", "mat"), seq(5L, 100L, 5)) |> g3s_age(3L, 10L) |> g3s_livesonareas(areas)
both <- list(imm, mat)
large_landings <- series(years, 2, "weight", 1e5, area = "IXa")
fine_lengths <- lengths_of(years, 2, c(seq(0, 110, 5), Inf))
fine_ages <- lengths_of(seq(1990, 2023, 3), 2, c(seq(0, 110, 5), Inf), age = 2:9)
stages <- lengths_of(seq(1990, 2023, 3), 2, c(seq(0, 110, 5), Inf), stock = c("imm", "mat"))
run("substocks", list(
    g3a_time(1990L, 2023L, rep(3L, 4)),
    grow(imm, maturity_f = g3a_mature_continuous(), output_stocks = list(mat), transition_f = ~TRUE), grow(mat),
    g3a_naturalmortality(imm), g3a_naturalmortality(mat),
    g3a_initialconditions_normalcv(imm), g3a_initialconditions_normalcv(mat), g3a_renewal_normalcv(imm),
    g3a_age(imm, output_stocks = list(mat)), g3a_age(mat), g3l_understocking(both),
    g3a_predate_fleet(fleet, both, g3_suitability_exponentiall50(by_stock = "species"), landing(large_landings, areas)),
    sampled("lengths", fine_lengths, fleet, both), sampled("ages", fine_ages, fleet, both),
    sampled("stages", stages, fleet, both), indexed("cpue", cpue, both, area_group = areas)
), list("scalar$" = 1000, "init.[0-9]" = 10, "rec.[0-9]" = 100, init.F = 0.5, "M.[0-9]" = 0.15, Linf = 92.5, K = 0.3,
        t0 = 0.2, walpha = 0.01, wbeta = 3, "\\.alpha" = 0.07, l50 = 52.5, bbin = 100))

fish <- g3_stock("fish", 1:10 * 10) |> g3s_age(1, 5)
old_fish <- series(2000:2030, 1, "number", 2e7, age = 4:5)
run("recruitment", list(
    g3a_time(2000, 2030, c(6, 6)),
    g3a_age(fish), g3a_initialconditions_normalcv(fish), g3a_naturalmortality(fish), grow(fish),
    g3a_renewal_normalparam(fish),
    indexed("old", old_fish, list(fish), g3l_distribution_surveyindices_log(alpha = 0, beta = 1)),
    g3l_random_walk("walk", substitute(log(x), list(x = g3_parameterized("fish.rec", by_year = TRUE))), 0.4, period = "year")
), list("scalar$" = 10, "init.[0-9]" = 10, "rec.[0-9]" = 2e3 * wave(1:31), init.F = 0.5, "M.[0-9]" = 0.5,
        Linf = 144.645, K = 0.3, t0 = -0.8, walpha = 0.01, wbeta = 3, bbin = 3))

# Weights in kg, two areas, spawning, stocks on different grids, a fleet that meets the cap, and the other likelihoods.
years <- 2000:2011
areas <- g3_areas(c("north", "south"))
imm <- g3_stock("imm", seq(4, 60, 4)) |> g3s_livesonareas(areas) |> g3s_age(1L, 4L)
mat <- g3_stock("mat", seq(20, 88, 4)) |> g3s_livesonareas(areas) |> g3s_age(2L, 7L)
both <- list(imm, mat)
trawl <- g3s_livesonareas(g3_fleet("trawl"), areas)
line <- g3s_livesonareas(g3_fleet("line"), areas["north"])
fleet <- g3s_livesonareas(g3_fleet("survey"), areas)
trawled <- series(years, 1:3, "weight", 9e4, area = names(areas))
surveyed <- series(years, 2, "weight", 1, area = names(areas))
lined <- lengths_of(years, 1, c(seq(10, 70, 6), Inf), area = "north")
aged <- lengths_of(years, 2, seq(4, 84, 8), age = 1:6, area = names(areas))
counted <- series(years, 3, "number", 4, length = c("10:30", "30:50"), area = names(areas))
counted$number[3] <- 0.002
caught <- series(years, 2, "weight", 2e4, area = "north")
run("two-areas", list(
    g3a_time(2000L, 2011L, c(2L, 4L, 6L)),
    grow(imm, maturity_f = g3a_mature_constant(0.2, 30, 0.5, 2), output_stocks = list(mat)), grow(mat),
    g3a_naturalmortality(imm), g3a_naturalmortality(mat),
    g3a_initialconditions_normalparam(imm), g3a_initialconditions_normalparam(mat),
    g3a_age(imm, output_stocks = list(mat)), g3a_age(mat), g3l_understocking(both, weight = 1e-6),
    g3a_renewal_normalparam(imm, run_step = 2),
    g3a_migrate(mat, ~if (area == 1 && dest_area == 2) sqrt(0.3) else 0, run_f = ~cur_step == 2),
    g3a_predate_fleet(trawl, both, g3_suitability_exponentiall50(0.2, 45), landing(trawled, areas)),
    g3a_predate_fleet(line, both, g3_suitability_exponentiall50(0.3, 55), g3a_predate_catchability_linearfleet(0.2)),
    g3a_predate_fleet(fleet, both, g3_suitability_exponentiall50(0.1, 20), landing(surveyed, areas)),
    sampled("lengths", lined, line, both, area_group = areas),
    sampled("ages", aged, fleet, both, g3l_distribution_sumofsquares(c("area", "length")), area_group = areas),
    sampled("counts", aged, fleet, both, g3l_distribution_multinomial(), area_group = areas, weight = 1e-3),
    sampled("catch", caught, line, both, g3l_distribution_sumofsquaredlogratios(), area_group = areas),
    indexed("index", counted, both, g3l_distribution_surveyindices_log(beta = NULL), area_group = areas),
    g3l_random_dnorm("prior", g3_parameterized("imm.K"), 0.25, 0.05)
), list("scalar$" = 1, "init.[0-9]" = 40, "rec.[0-9]" = 80, init.F = 0.1, "M.[0-9]" = 0.2, Linf = 80, K = 0.2,
        t0 = 0.2, imm.walpha = 1e-5, mat.walpha = 1.2e-5, wbeta = 3, bbin = 20, init.sd = 5, rec.sd = 1.2))

save(cpue, small_landings, wide_lengths, wide_ages, large_landings, fine_lengths, fine_ages, stages, old_fish,
     trawled, surveyed, lined, aged, counted, caught, file = "data.Rdata", compress = "xz")
