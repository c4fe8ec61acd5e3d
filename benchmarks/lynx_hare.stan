// Lotka-Volterra with lognormal errors. v holds alpha, beta, delta, gamma, both initial states and both sigmas.
functions {
  real[] rhs(real t, real[] y, real[] p, real[] xr, int[] xi) {
    return { (p[1] - p[2] * y[2]) * y[1], (p[3] * y[1] - p[4]) * y[2] };
  }
}
data { int N; real ts[N]; real Y[N + 1, 2]; real tolerance; }
parameters { real u[8]; }
model {
  real v[8] = exp(u);
  real y[N, 2] = integrate_ode_rk45(rhs, v[5:6], 0, ts, v[1:4], rep_array(0.0, 0), rep_array(0, 0), tolerance, tolerance, 1e4);
  target += normal_lpdf(v[1:4] | {1, 0.05, 0.05, 1}, {0.5, 0.05, 0.05, 0.5}) + sum(u[1:4]);
  u[5:8] ~ normal({log(10), log(10), -1, -1}, 1);
  for (k in 1:2) {
    Y[1, k] ~ lognormal(u[4 + k], v[6 + k]);
    Y[2:, k] ~ lognormal(log(y[, k]), v[6 + k]);
  }
}
