#include "trigger/spline.h"

#include "math/scalar.h"

static const double ROUNDING = 2e-9; /* s: times on the wire are whole nanoseconds, and mesh times are not */

Spline spline_new(Pool *pool, int64_t origin, int segments, int variables, int powers)
{
    double *mesh = pool_take(pool, (uint64_t)segments + 1, sizeof(double));
    double *coefficients = pool_take(pool, (uint64_t)segments * variables * powers, sizeof(double));
    return mesh && coefficients ? (Spline){origin, segments, variables, powers, mesh, coefficients} : (Spline){0};
}

/* Checks the shape, and returns the most coefficients that any polynomial has. */
static int powers_of(Cursor all, int variables, int most_powers)
{
    int powers = 1;
    for (int k = unpack_open(&all); k > 0 && unpack_require(all, unpack_open(&all) == variables); k--) {
        for (int i = 0; i < variables; i++) {
            Cursor polynomial = all;
            const int count = unpack_open(&polynomial);
            if (unpack_require(all, 1 <= count && count <= most_powers) && count > powers)
                powers = count;
            unpack_skip(&all);
        }
    }
    return powers;
}

Spline spline_unpack(Cursor value, Pool *pool, int variables, int most_powers)
{
    Cursor all = unpack_get(value, "coefficients");
    const int64_t origin = unpack_integer(value, "origin", LARGEST_TIME);
    const int powers = powers_of(all, variables, most_powers), segments = unpack_open(&all);
    const Spline spline = *value.ok ? spline_new(pool, origin, segments, variables, powers) : (Spline){0};
    if (!unpack_require(value, spline.segments > 0))
        return spline;
    unpack_vector(unpack_get(value, "mesh"), spline.mesh, segments + 1, LONGEST_MESH);
    for (int k = 0; k < segments && unpack_require(value, spline.mesh[k] < spline.mesh[k + 1]); k++) {
        unpack_open(&all);
        for (int i = 0; i < variables; i++)
            for (int j = 0, count = unpack_open(&all); j < count; j++)
                spline_polynomial(&spline, k, i)[j] = unpack_next_number(&all, LARGEST_NUMBER);
    }
    return spline;
}

void spline_pack(const Spline *spline, Packer *out)
{
    if (!spline->segments) {
        pack_nil(out);
        return;
    }
    Map map = pack_map(out, 3);
    pack_integer(pack_key(&map, "origin"), spline->origin);
    pack_vector(pack_key(&map, "mesh"), spline->mesh, spline->segments + 1);
    pack_array(pack_key(&map, "coefficients"), spline->segments);
    for (int k = 0; k < spline->segments; k++) {
        pack_array(out, spline->variables);
        for (int i = 0; i < spline->variables; i++)
            pack_vector(out, spline_polynomial(spline, k, i), spline->powers);
    }
}

bool spline_covers(const Spline *spline, int64_t t)
{
    const double s = spline_since(spline, t);
    return spline->segments && spline->mesh[0] - ROUNDING <= s && s <= spline->mesh[spline->segments] + ROUNDING;
}

int64_t spline_end(const Spline *spline)
{
    return spline->origin + (int64_t)rint(spline->mesh[spline->segments] * 1e9);
}

int spline_segment(const Spline *spline, double since_origin)
{
    int low = 0, high = spline->segments - 1;
    while (low < high) {
        const int middle = (low + high + 1) / 2;
        if (spline->mesh[middle] <= since_origin)
            low = middle;
        else
            high = middle - 1;
    }
    return low;
}

double spline_at(const Spline *spline, int variable, int64_t t)
{
    const double since = spline_since(spline, t);
    const int k = spline_segment(spline, since);
    const double s = clamp((since - spline->mesh[k]) / (spline->mesh[k + 1] - spline->mesh[k]), 0, 1);
    const double *p = spline_polynomial(spline, k, variable);
    double value = 0;
    for (int j = spline->powers - 1; j >= 0; j--)
        value = value * s + p[j];
    return value;
}

Spline spline_part(const Spline *spline, int64_t from, int64_t to)
{
    const int first = spline_segment(spline, spline_since(spline, from));
    Spline part = *spline;
    part.segments = spline_segment(spline, spline_since(spline, to)) - first + 1;
    part.mesh += first;
    part.coefficients = spline_polynomial(spline, first, 0);
    return part;
}

void polynomial_substitute(double *p, int powers, double offset, double scale)
{
    double factor = 1;
    for (int j = 0; j < powers; j++, factor *= scale) {
        for (int i = powers - 2; i >= j; i--)
            p[i] += offset * p[i + 1];
        p[j] *= factor;
    }
}
