# Sample npz.stan with a dense metric, and write the draws and CPU seconds to the folder given.
# The default metric gives a fifth as many effective draws a second.
suppressMessages(library(rstan))
arguments <- commandArgs(trailingOnly = TRUE)
here <- arguments[1]
out <- arguments[2]
table <- read.csv(file.path(here, "npz.csv"))
data <- list(N = nrow(table), ts = table$day, Y = as.matrix(table[c("P", "Z")]))
boost <- if (dir.exists("/usr/include/boost")) "/usr/include" else NULL
model <- stan_model(model_code = readLines(file.path(here, "npz.stan")), boost_lib = boost)
truth <- log(c(1, 1.2, 0.2, 0.4, 0.15, 0.02, 0.03, 0.15, 0.15))
settings <- list(warmup_1000 = c("dense_e", 1000), warmup_500 = c("dense_e", 500), warmup_250 = c("dense_e", 250))
for (name in names(settings)) {
  warmup <- as.integer(settings[[name]][2])
  set.seed(1)
  clock <- proc.time()
  fit <- sampling(
    model, data, chains = 4, cores = 1, warmup = warmup, iter = warmup + 1000, seed = 1, refresh = 0,
    init = function() list(u = truth + rnorm(9, 0, 0.02)), control = list(metric = settings[[name]][1])
  )
  seconds <- sum((proc.time() - clock)[1:2])
  draws <- matrix(as.array(fit, pars = "u"), ncol = 9)
  write.csv(cbind(draws, seconds), file.path(out, paste0(name, ".csv")), row.names = FALSE)
}
cat(stan_version())
