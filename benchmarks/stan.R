# For stan.py. The arguments are a Stan program, an R file of data and settings, and a file for the draws.
suppressMessages(library(rstan))
rstan_options(auto_write = TRUE)
arguments <- commandArgs(trailingOnly = TRUE)
boost <- if (dir.exists("/usr/include/boost")) "/usr/include" else NULL
model <- stan_model(arguments[1], boost_lib = boost)
source(arguments[2])
set.seed(seed)
clock <- proc.time()
fit <- sampling(
  model, data, chains = chains, cores = 1, warmup = warmup, iter = warmup + 1000, seed = seed, refresh = 0,
  init = function() lapply(start, function(x) x + rnorm(length(x), 0, 0.02)), control = list(metric = metric)
)
if (fit@mode != 0) stop("Stan did not sample.")
seconds <- sum((proc.time() - clock)[1:2])
draws <- matrix(as.array(fit, pars = names(start)), nrow = 1000 * chains)
write.csv(cbind(seconds, draws), arguments[3], row.names = FALSE)
cat(stan_version())
