// The binned negative binomial, tuned by hand: a class's probability is a sum of the mass function,
// whose coefficients all rows share. u holds beta, the central log abundance and log gamma.
data {
  vector[3] centre;
  matrix[3, 3] root;
  int N;
  vector[N] integral;
  array[N] int lower_count;
  array[N] int upper_count;
}
transformed data {
  vector[N] centred = integral - mean(integral);
  vector[351] counts = linspaced_vector(351, 0, 350);
}
parameters { vector[3] z; }
model {
  vector[3] u = centre + root * z;
  real size = exp(-u[3]);
  vector[N] log_odds = u[2] + u[1] * centred + u[3];
  vector[N] log_p = -log1p_exp(log_odds);
  vector[351] coefficients = lgamma(counts + size) - lgamma(counts + 1) - lgamma(size);
  u ~ normal(0, [1, 5, 2]');
  for (n in 1:N) {
    int first = lower_count[n] + 1;
    int last = upper_count[n] + 1;
    if (last == 1) {
      target += size * log_p[n];
    } else if (last > 351) {  // the open class
      target += log1m_exp(size * log_p[n] + log_sum_exp(coefficients + counts * (log_odds[n] + log_p[n])));
    } else {
      target += size * log_p[n]
        + log_sum_exp(coefficients[first:last] + counts[first:last] * (log_odds[n] + log_p[n]));
    }
  }
}
