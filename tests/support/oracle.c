/* Judges a plan with an integrator that shares nothing with etmpc. oracle.py describes each field. */
#include <math.h>
#include <string.h>

enum { MOST = 64 };

typedef int Plant(const double **arg, double **res, long long *iw, double *w, int mem);

typedef struct {
    Plant *plant;
    int nx, nu, np, ng, segments, degree, cells, directions, monitored, steps, hold;
    double origin, p, threshold, sample_period, delay, noise, disturbance, jitter, drift, greed, quiet_until;
    const double *noise_box, *disturbance_box, *parameter_absolute, *parameter_relative, *lean, *lateness;
    const double *weights, *mesh, *state, *input, *tube_mesh, *tube, *normals, *points, *heading;
    const int *point_start;
    double *doubted, *eta, *eta_error, *filled, *crossed, *measured;
} Trial;

static double horner(const double *c, int n, double s)
{
    double value = 0;
    while (n--)
        value = value * s + c[n];
    return value;
}

static double norm(const Trial *trial, const double *x, const double *weights)
{
    double sum = 0;
    for (int i = 0; i < trial->nx; i++) {
        const double w = weights ? weights[i] : 1, a = fabs(x[i]), p = trial->p;
        sum = isinf(p) ? fmax(sum, w * a) : sum + w * (p == 1 ? a : p == 2 ? a * a : pow(a, p));
    }
    return isinf(trial->p) || trial->p == 1 ? sum : trial->p == 2 ? sqrt(sum) : pow(sum, 1 / trial->p);
}

/* The point of a ball's edge in this direction, plus a box's corner. */
static void edge(const Trial *trial, const double *direction, double radius, const double *box, double *point)
{
    const double size = norm(trial, direction, 0);
    for (int i = 0; i < trial->nx; i++) {
        point[i] = isinf(trial->p) ? copysign(radius, direction[i]) : size > 0 ? radius * direction[i] / size : 0;
        point[i] += copysign(box[i], direction[i]);
    }
}

typedef struct {
    double t, x[MOST], slope[MOST], u[MOST], parameters[MOST];
} Moment;

static Moment moment_at(const Trial *trial, int k, double t)
{
    const int n = trial->degree;
    const double h = trial->mesh[k + 1] - trial->mesh[k], s = (t - trial->mesh[k]) / h;
    Moment at;
    at.t = trial->origin + t;
    for (int i = 0; i < trial->nx; i++) {
        const double *c = trial->state + (k * trial->nx + i) * (n + 1);
        at.x[i] = horner(c, n + 1, s);
        at.slope[i] = 0;
        for (int j = n; j > 0; j--)
            at.slope[i] = at.slope[i] * s + j * c[j] / h;
    }
    for (int i = 0; i < trial->nu; i++)
        at.u[i] = horner(trial->input + (k * trial->nu + i) * n, n, s);
    for (int i = 0; i < trial->np; i++) {
        const double *point = trial->points + 2 * trial->point_start[i];
        const double *last = trial->points + 2 * (trial->point_start[i + 1] - 1);
        while (point < last && point[2] - trial->origin <= t)
            point += 2;
        const double since = t - (point[0] - trial->origin);
        at.parameters[i] = point[1];
        if (point < last && since > 0)
            at.parameters[i] += since * (point[3] - point[1]) / (point[2] - point[0]);
    }
    return at;
}

/* The rate, then the constraints, at the prediction plus an error. */
static void evaluate(const Trial *trial, const Moment *at, const double *error, double *values)
{
    static double w[1 << 16];
    static long long iw[1 << 10];
    double x[MOST], *res[64];
    const double *arg[64];
    for (int i = 0; i < trial->nx; i++)
        x[i] = at->x[i] + error[i];
    arg[0] = x, arg[1] = at->u, arg[2] = &at->t, arg[3] = at->parameters, res[0] = values;
    trial->plant(arg, res, iw, w, 0);
}

static void raise_to(double *most, double value) { *most = isnan(value) ? INFINITY : fmax(*most, value); }

static int steps_over(const Trial *trial, double duration)
{
    return 4 + (int)(trial->steps * duration / trial->mesh[trial->segments]);
}

/* Gauss's rule of two points, on short steps of each segment that is still doubted. A jump in the residual
 * may put it out by a step times the jump. */
void integrate_residual(const Trial *trial)
{
    const double none[MOST] = {0};
    for (int k = 0; k < trial->segments; k++) {
        if (!trial->doubted[k])
            continue;
        const double h = trial->mesh[k + 1] - trial->mesh[k];
        const int n = 2 * (steps_over(trial, h) / 2 + trial->steps / 100);
        double *eta = trial->eta + k * trial->nx, *error = trial->eta_error + k * trial->nx;
        double rate[2 * MOST], before[MOST];
        memset(eta, 0, trial->nx * sizeof *eta);
        memset(error, 0, trial->nx * sizeof *error);
        for (int j = -1; j <= n; j++) { /* the two ends count in the error alone: a jump may lie next to one */
            const double place = j < 0 ? 1e-9 : j == n ? n - 1e-9 : j % 2 ? j + 1 / sqrt(3) : j + 1 - 1 / sqrt(3);
            const Moment at = moment_at(trial, k, trial->mesh[k] + place * h / n);
            evaluate(trial, &at, none, rate);
            for (int i = 0; i < trial->nx; i++) {
                const double area = fabs(at.slope[i] - rate[i]) * h / n;
                eta[i] += 0 <= j && j < n ? area : 0;
                error[i] += j >= 0 ? fabs(area - before[i]) : 0;
                before[i] = area;
            }
        }
    }
}

/* Direction 0 is the norm, and the rest are the normals. */
static void judge(const Trial *trial, int cell, double t, const double *error)
{
    const double s = (t - trial->tube_mesh[cell]) / (trial->tube_mesh[cell + 1] - trial->tube_mesh[cell]);
    trial->filled[1] = 0;
    for (int d = 0; d < trial->directions; d++) {
        double size = d ? 0 : norm(trial, error, trial->weights);
        for (int i = 0; i < trial->nx; i++)
            size += d ? trial->normals[(d - 1) * trial->nx + i] * error[i] : 0 * error[i];
        if (size != 0)
            raise_to(trial->filled + 1, fabs(size) / horner(trial->tube + 2 * (cell * trial->directions + d), 2, s));
    }
    raise_to(trial->filled, trial->filled[1]);
}

/* Each uncertain parameter goes to the end that `lean` names or, with greed, to the one that pushes the error more. */
static void falsify_parameters(const Trial *trial, const double *error, const double *direction, Moment *at)
{
    for (int p = 0; p < trial->np; p++) {
        const double value = at->parameters[p];
        const double radius = trial->parameter_absolute[p] + trial->parameter_relative[p] * fabs(value);
        double gain = 0, values[2 * MOST];
        for (int side = -1; side <= 1 && radius > 0 && trial->greed > 0; side += 2) {
            at->parameters[p] = value + side * radius;
            evaluate(trial, at, error, values);
            for (int i = 0; i < trial->nx; i++)
                gain += side * direction[i] * values[i];
        }
        at->parameters[p] = value + copysign(radius, gain != 0 ? gain : trial->lean[p]);
    }
}

/* One step of the explicit midpoint rule. It reads the time only in the step's middle, so never on a node. */
static void step(const Trial *trial, int k, double t, double h, const double *held, double *error)
{
    Moment at = moment_at(trial, k, t + h / 2);
    const double size = norm(trial, error, 0);
    double direction[MOST], push[MOST], middle[MOST], values[2 * MOST];
    for (int i = 0; i < trial->nx; i++)
        direction[i] = trial->heading[i] + (size > 0 ? trial->greed * trial->weights[i] * error[i] / size : 0);
    if (trial->hold)
        memcpy(at.u, held, trial->nu * sizeof *held);
    falsify_parameters(trial, error, direction, &at);
    edge(trial, direction, trial->disturbance, trial->disturbance_box, push);
    evaluate(trial, &at, error, values);
    for (int i = 0; i < trial->nx; i++)
        middle[i] = error[i] + h / 2 * (values[i] - at.slope[i] + push[i]);
    evaluate(trial, &at, middle, values);
    for (int i = 0; i < trial->nx; i++)
        error[i] += h * (values[i] - at.slope[i] + push[i]);
    for (int g = 0; g < trial->ng; g++)
        raise_to(trial->crossed, values[trial->nx + g]);
}

/* The measured error over the threshold, when the noise adds all that it can (side 1), or hides it (side -1). */
static double measure(const Trial *trial, const double *error, int side)
{
    double noise[MOST], seen[MOST];
    edge(trial, error, trial->noise, trial->noise_box, noise);
    for (int i = 0; i < trial->nx; i++)
        seen[i] = fmax(fabs(error[i]) + side * fabs(noise[i]), 0);
    return norm(trial, seen, trial->weights) / trial->threshold;
}

/* The plan's mean input over one period from t. */
static void take_mean(const Trial *trial, double t, double *mean)
{
    memset(mean, 0, trial->nu * sizeof *mean);
    for (int k = 0; k < trial->segments; k++) {
        const double start = trial->mesh[k], h = trial->mesh[k + 1] - start;
        const double from = fmax((t - start) / h, 0), to = fmin((t + trial->sample_period - start) / h, 1);
        for (int i = 0; i < trial->nu && from < to; i++)
            for (int j = 1; j <= trial->degree; j++)
                mean[i] += trial->input[(k * trial->nu + i) * trial->degree + j - 1] * (pow(to, j) - pow(from, j)) / j *
                           h / trial->sample_period;
    }
}

/* When sample n comes, after one at t: as near to what `lateness` asks for as the tolerances allow. */
static double sample_time(const Trial *trial, int n, double t)
{
    const double h = trial->sample_period, gap = trial->jitter + trial->drift * h;
    const double wished = n * h + trial->lateness[n] * (trial->jitter + trial->drift * (n - 1) * h);
    return fmin(fmax(wished, t + h - gap), t + h + gap);
}

/* Until the tube ends, the plan that an event asks for takes over, or a mean would reach past the plan. A monitored
 * plant claims the tube only up to `valid_until` (docs/protocol.md), which no sample before the takeover raises. */
void simulate(const Trial *trial)
{
    double error[MOST], held[MOST], t = 0, next = 0, end = trial->tube_mesh[trial->cells];
    const double period = trial->sample_period, window = period + trial->jitter + trial->delay;
    double valid_until = period * fmax(ceil(trial->delay / period - 1e-9) - 1, 0) + window;
    int k = 0, cell = 0, sample = 0;
    edge(trial, trial->heading, trial->noise, trial->noise_box, error);
    *trial->filled = *trial->measured = 0, *trial->crossed = -INFINITY;
    while (t < end - 1e-11) {
        if (t >= next) {
            if (t >= trial->delay - 1e-11 && sample > 0) {
                if (sample * trial->sample_period < trial->quiet_until - 1e-11)
                    raise_to(trial->measured, measure(trial, error, 1));
                if (trial->monitored && !(measure(trial, error, -1) < 1))
                    end = fmin(end, fmin(t + trial->delay, valid_until));
                else
                    valid_until = fmax(valid_until, t + window);
            }
            if (t >= end || (trial->hold && t + trial->sample_period > trial->mesh[trial->segments] + 1e-11))
                return;
            if (trial->hold)
                take_mean(trial, t, held);
            next = sample_time(trial, ++sample, t);
        }
        const double stop = fmin(fmin(end, next), trial->tube_mesh[cell + 1]);
        const int n = steps_over(trial, stop - t);
        for (int j = 0; j < n && stop > t + 1e-13; j++) {
            step(trial, k, t + j * (stop - t) / n, (stop - t) / n, held, error);
            judge(trial, cell, t + (j + 1) * (stop - t) / n, error);
        }
        t = stop;
        cell += t >= trial->tube_mesh[cell + 1];
        if (k + 1 < trial->segments && t >= trial->mesh[k + 1] - 1e-12) {
            const Moment before = moment_at(trial, k, trial->mesh[k + 1]);
            k++;
            for (int i = 0; i < trial->nx; i++)
                error[i] += before.x[i] - trial->state[(k * trial->nx + i) * (trial->degree + 1)];
        }
    }
}
