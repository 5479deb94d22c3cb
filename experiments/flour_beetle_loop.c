/* The flour beetle's orbit diagram in c_pa, vectorised by hand: the yardstick of benchmark_orbits.py. */
#include <math.h>

#define BLOCK 64

/* p is b, c_el, c_ea, mu_l, mu_a; size is a multiple of BLOCK; out has shape (size, keep, 3). */
void orbit_diagram(const double *c_pa, int size, const double *p, int transient, int keep, double *out) {
    const double b = p[0], c_el = p[1], c_ea = p[2], s_l = 1 - p[3], s_a = 1 - p[4];
#pragma omp parallel for schedule(dynamic)
    for (int first = 0; first < size; first += BLOCK) {
        double L[BLOCK], P[BLOCK], A[BLOCK];
        for (int i = 0; i < BLOCK; i++) L[i] = 250, P[i] = 5, A[i] = 100;
        for (int t = -transient; t < keep; t++) {
#pragma omp simd
            for (int i = 0; i < BLOCK; i++) {
                double larvae = b * A[i] * exp(-c_el * L[i] - c_ea * A[i]);
                A[i] = P[i] * exp(-c_pa[first + i] * A[i]) + s_a * A[i];
                P[i] = s_l * L[i];
                L[i] = larvae;
            }
            for (int i = 0; t >= 0 && i < BLOCK; i++) {
                double *state = out + 3 * ((long)(first + i) * keep + t);
                state[0] = L[i], state[1] = P[i], state[2] = A[i];
            }
        }
    }
}
