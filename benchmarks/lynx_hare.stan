// Lotka-Volterra with lognormal errors, solved for the states' logarithms.
// u holds the logarithms of alpha, beta, delta, gamma, both initial states and both sigmas.
functions {
  vector rates(real t, vector logs, vector p) {
    return [p[1] - p[2] * exp(logs[2]), p[3] * exp(logs[1]) - p[4]]';
  }
}
data {
  vector[8] centre;
  matrix[8, 8] root;
  int N;
  array[N] real times;
  array[N + 1, 2] real samples;
}
parameters { vector[8] z; }
model {
  vector[8] u = centre + root * z;
  vector[8] values = exp(u);
  array[N] vector[2] logs = ode_rk45_tol(rates, u[5:6], 0, times, 1e-4, 1e-4, 10000, values[1:4]);
  target += normal_lpdf(values[1:4] | [1, 0.05, 0.05, 1]', [0.5, 0.05, 0.05, 0.5]') + sum(u[1:4]);
  u[5:8] ~ normal([log(10), log(10), -1, -1]', 1);
  for (k in 1:2) {
    samples[1, k] ~ lognormal(u[4 + k], values[6 + k]);
    samples[2:, k] ~ lognormal(logs[, k], values[6 + k]);
  }
}
