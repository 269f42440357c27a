/* Euler steps of guin's equations with no-flux walls and cells of side 1, as plainly as C has them.
   p is epsilon, alpha, gamma, delta, d11, d12, d21, d22. Each field has a rim of one cell. */
#include <string.h>

static void mirror(double *f, int n) {
    int w = n + 2;
    memcpy(f, f + w, w * sizeof *f);
    memcpy(f + (n + 1) * w, f + n * w, w * sizeof *f);
    for (int i = 1; i <= n; i++) {
        f[i * w] = f[i * w + 1];
        f[i * w + n + 1] = f[i * w + n];
    }
}

static void step(const double *restrict u, const double *restrict v, double *restrict next_u,
                 double *restrict next_v, const double *restrict p, int n, double h) {
    int w = n + 2;
    for (int i = 1; i <= n; i++)
        for (int c = i * w + 1; c <= i * w + n; c++) {
            double spread_u = u[c - w] + u[c + w] + u[c - 1] + u[c + 1] - 4 * u[c];
            double spread_v = v[c - w] + v[c + w] + v[c - 1] + v[c + 1] - 4 * v[c];
            double eaten = p[0] * u[c] * v[c] / (u[c] + p[1]);
            next_u[c] = u[c] + h * (u[c] * (1 - u[c]) - eaten + p[4] * spread_u + p[5] * spread_v);
            next_v[c] = v[c] + h * (eaten - v[c] * (p[2] + p[3] * v[c]) + p[6] * spread_u + p[7] * spread_v);
        }
}

/* `fields` has u, v and room for two more. */
void run(double *fields, const double *p, int n, double h, int pairs) {
    long size = (long)(n + 2) * (n + 2);
    for (int k = 0; k < 2 * pairs; k++) {
        double *from = fields + k % 2 * 2 * size, *to = fields + (k + 1) % 2 * 2 * size;
        mirror(from, n);
        mirror(from + size, n);
        step(from, from + size, to, to + size, p, n, h);
    }
}
