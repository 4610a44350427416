#include "certificate/generators.h"

#include <string.h>

enum { MOST = GENERATOR_BLOCKS * LANES };

/* Tuning: each reduction boxes about this share of the generators, and searches so long for the size that does it. */
static const double BOXED_SHARE = 0.15, SIZES_SEARCHED = 1e-12;
enum { BISECTIONS = 10 };

/* The lanes of the last block that are not in use are 0. */
static int blocks_of(const Generators *set) { return (set->count + LANES - 1) / LANES; }

void generators_copy(const Generators *source, Generators *target)
{
    target->count = source->count;
    memcpy(target->block, source->block, blocks_of(source) * sizeof *source->block);
}

static void append(Generators *set, const double *generator)
{
    const int b = set->count / LANES, lane = set->count % LANES;
    bool some = false;
    for (int i = 0; i < NZ; i++)
        some |= generator[i] != 0;
    if (!some)
        return;
    if (lane == 0)
        memset(set->block[b], 0, sizeof *set->block);
    for (int i = 0; i < NZ; i++)
        set->block[b][i][lane] = generator[i];
    set->count++;
}

/* A size that at least BOXED_SHARE of the generators do not exceed. */
static double size_to_box(const double *size)
{
    double high = 0;
    for (int n = 0; n < MOST; n++)
        high = greater(high, size[n]);
    double low = SIZES_SEARCHED * high;
    for (int step = 0; step < BISECTIONS; step++) {
        const double middle = sqrt(low) * sqrt(high);
        int under = 0;
        for (int n = 0; n < MOST; n++)
            under += !(size[n] > middle);
        *(under < BOXED_SHARE * MOST ? &low : &high) = middle;
    }
    return high;
}

static void reduce(Generators *set, const Norm *norm)
{
    double size[MOST] = {0}, box[NZ] = {0};
    for (int b = 0; b < GENERATOR_BLOCKS; b++)
        for (int i = 0; i < NX; i++)
            for (int lane = 0; lane < LANES; lane++)
                size[b * LANES + lane] += norm->scale[i] * fabs(set->block[b][i][lane]);
    const double boxed = size_to_box(size);
    int kept = 0;
    for (int n = 0; n < MOST; n++) {
        const bool keep = size[n] > boxed;
        for (int i = 0; i < NZ; i++) {
            const double entry = set->block[n / LANES][i][n % LANES];
            set->block[n / LANES][i][n % LANES] = 0;
            if (keep)
                set->block[kept / LANES][i][kept % LANES] = entry;
            else
                box[i] += fabs(entry);
        }
        kept += keep;
    }
    set->count = kept;
    for (int i = 0; i < NZ; i++) {
        double side[NZ] = {0};
        side[i] = box[i];
        append(set, side);
    }
}

void generators_add(Generators *set, const Norm *norm, const double *generator)
{
    if (set->count == MOST)
        reduce(set, norm);
    append(set, generator);
}

void generators_add_box(Generators *set, const Norm *norm, const double *box)
{
    for (int i = 0; i < NX; i++) {
        double side[NZ] = {0};
        side[i] = box[i];
        generators_add(set, norm, side);
    }
}

/* The first n entries of a row, times each generator of a block. */
static inline void combine(const double (*block)[LANES], const double *row, int n, double *restrict sum)
{
    memset(sum, 0, LANES * sizeof *sum);
    for (int j = 0; j < n; j++)
        add_scaled(sum, row[j], block[j], LANES);
}

static inline void add_magnitudes(double *restrict total, const double *restrict values)
{
    for (int lane = 0; lane < LANES; lane++)
        total[lane] += fabs(values[lane]);
}

static inline double lane_sum(const double *values)
{
    double sum = 0;
    for (int lane = 0; lane < LANES; lane++)
        sum += values[lane];
    return sum;
}

double generators_extent(const Generators *set, const double *row)
{
    double total[LANES] = {0}, along[LANES];
    for (int b = 0; b < blocks_of(set); b++) {
        combine(set->block[b], row, NZ, along);
        add_magnitudes(total, along);
    }
    return lane_sum(total);
}

void generators_move(Generators *set, const double (*map)[NZ], double *extent)
{
    double total[NX][LANES] = {{0}}, moved[NX][LANES];
    for (int b = 0; b < blocks_of(set); b++) {
        for (int i = 0; i < NX; i++) {
            combine(set->block[b], map[i], NZ, moved[i]);
            add_magnitudes(total[i], moved[i]);
        }
        memcpy(set->block[b], moved, sizeof moved);
    }
    for (int i = 0; i < NX; i++)
        extent[i] = lane_sum(total[i]);
}

void generators_sample(Generators *set, const double (*gain)[NX])
{
    double sampled[NU][LANES];
    for (int b = 0; b < blocks_of(set); b++) {
        for (int u = 0; u < NU; u++)
            combine(set->block[b], gain[u], NX, sampled[u]);
        memcpy(set->block[b][NX], sampled, sizeof sampled);
    }
}
