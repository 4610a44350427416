#include "client.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "link.h"

enum { MOST_STATES = 64, MOST_INPUTS = 32, MOST_PLANS = 16, BURST = 1000 };

typedef struct {
    int64_t id, t, takeover, start, end, least_interval, valid_until, ack_window;
    bool certified;
    bool sound; /* the input from its measurement to its start was the one that it assumed */
    bool spent; /* its guarantee has lapsed for good */
    bool falsified;
    double norm, noise, weights[MOST_STATES];
    Spline input, state, tube;
} Plan;

struct Client {
    void *context, *controller, *monitor;
    int64_t run;
    char model[65];
    int states, inputs;
    int64_t period, budget, retry;
    int64_t least; /* between two requests */
    double fallback[MOST_INPUTS], lower[MOST_INPUTS], upper[MOST_INPUTS];

    Plan plans[MOST_PLANS]; /* the acting one, then those that wait */
    int count;
    int64_t t, counted_from, applied, changed, doubted_until;
    int64_t heard; /* from the monitor */
    bool alone;
    msgpack_sbuffer request, other;
    int64_t asked, sent;
    ClientCounts counts;
};

static int64_t later(int64_t a, int64_t b) { return a > b ? a : b; }
static int64_t sooner(int64_t a, int64_t b) { return a < b ? a : b; }

/* ---- Which plan acts, and whether the guarantee holds ---- */

static Plan *acting(Client *c, int64_t t)
{
    for (int i = c->count - 1; i >= 0; i--)
        if (c->plans[i].start <= t)
            return t < c->plans[i].end ? &c->plans[i] : NULL;
    return NULL;
}

static int64_t tube_end(const Plan *plan)
{
    return plan && plan->sound && plan->tube.segments ? sooner(plan->valid_until, spline_end(&plan->tube)) : -1;
}

static int64_t certified_end(const Client *c, const Plan *plan)
{
    return plan && plan->certified && !c->alone ? tube_end(plan) : -1;
}

static void count_uncertified(Client *c, int64_t until)
{
    for (int64_t from = later(c->t, c->counted_from), to; from < until; from = to) {
        const Plan *plan = acting(c, from);
        to = plan ? sooner(plan->end, until) : until;
        for (int i = 0; i < c->count; i++)
            if (c->plans[i].start > from)
                to = sooner(to, c->plans[i].start);
        const int64_t covered = sooner(to, certified_end(c, plan)) - later(from, c->doubted_until);
        c->counts.uncertified += to - from - later(covered, 0);
    }
}

/* An error outside the tube proves the declared bounds false. */
static void compare(Client *c, Plan *plan, const double *y)
{
    if (c->t > tube_end(plan))
        return;
    double error = 0;
    for (int i = 0; i < c->states; i++) {
        const double e = fabs(y[i] - spline_at(&plan->state, i, c->t));
        error = isinf(plan->norm) ? fmax(error, plan->weights[i] * e) : error + plan->weights[i] * pow(e, plan->norm);
    }
    error = isinf(plan->norm) ? error : pow(error, 1 / plan->norm);
    if (!(error <= spline_at(&plan->tube, 0, c->t) + plan->noise * (1 + 1e-9))) {
        c->counts.bounds_falsified += !plan->falsified;
        plan->spent = plan->falsified = true;
        c->doubted_until = c->t + plan->end - plan->takeover;
    }
}

static void free_plan(Plan *plan)
{
    spline_free(&plan->input);
    spline_free(&plan->state);
    spline_free(&plan->tube);
}

static void drop_first_plan(Client *c)
{
    free_plan(c->plans);
    memmove(c->plans, c->plans + 1, --c->count * sizeof(Plan));
}

/* ---- Messages in ---- */

/* A polynomial lies between its Bernstein coefficients. */
static bool within_bounds(const Client *c, const Spline *input)
{
    for (int j = 0; j < input->segments * c->inputs; j++) {
        const double *p = input->polynomial[j], hull[] = {p[0], p[0] + p[1] / 2, p[0] + p[1] + p[2]};
        for (int b = 0; b < 3; b++)
            if (hull[b] < c->lower[j % c->inputs] || hull[b] > c->upper[j % c->inputs])
                return false;
    }
    return input->powers <= 3;
}

static bool read_plan(const Client *c, Reader *in, Plan *plan)
{
    plan->id = get_integer(in, "plan");
    plan->takeover = get_integer(in, "takeover");
    plan->least_interval = get_integer(in, "least_interval");
    plan->valid_until = get_integer(in, "valid_until");
    plan->ack_window = get_integer(in, "ack_window");
    plan->certified = get_flag(in, "certified");
    plan->norm = get_number(in, "norm");
    plan->noise = get_number(in, "noise");
    get_vector(in, "weights", plan->weights, c->states);
    plan->input = get_spline(in, "input", c->inputs);
    plan->state = get_spline(in, "state", c->states);
    if (get(in, "tube").type != MSGPACK_OBJECT_NIL)
        plan->tube = get_spline(in, "tube", 1);
    if (!in->ok || plan->takeover != plan->t + c->budget || !within_bounds(c, &plan->input))
        return false;
    plan->end = spline_end(&plan->input);
    return spline_covers(&plan->input, plan->takeover) && spline_covers(&plan->state, plan->takeover) &&
           spline_covers(&plan->state, plan->end) && (!plan->tube.segments || spline_covers(&plan->tube, plan->t));
}

/* `earliest` is the first time at which it could still act. */
static bool take_plan(Client *c, Reader *in, int64_t t, int64_t earliest)
{
    Plan plan = {.t = t};
    const Plan *newest = c->count ? &c->plans[c->count - 1] : NULL;
    const bool good = read_plan(c, in, &plan);
    if (!good || c->count == MOST_PLANS || (newest && t <= newest->t)) {
        free_plan(&plan);
        return good;
    }
    const bool late = earliest > plan.takeover;
    plan.start = later(later(earliest, plan.takeover), newest ? newest->start : 0);
    plan.sound = !late && c->changed <= t;
    c->changed = later(c->changed, plan.start);
    c->plans[c->count++] = plan;
    c->counts.plans++;
    c->counts.late_plans += late;
    return true;
}

static bool take_ack(Client *c, Reader *in, int64_t t)
{
    const int64_t id = get_integer(in, "plan");
    for (Plan *plan = c->plans; in->ok && plan < c->plans + c->count; plan++) {
        if (plan->id == id && t <= plan->valid_until)
            plan->valid_until = later(plan->valid_until, t + plan->ack_window);
        else if (plan->id == id)
            plan->spent = true;
    }
    return in->ok;
}

static bool take_ready(Client *c, Reader *in, char mode[16])
{
    get_text(in, "model", c->model, sizeof c->model);
    get_text(in, "mode", mode, 16);
    c->period = get_integer(in, "sample_period");
    c->budget = get_integer(in, "latency_budget");
    c->retry = get_integer(in, "retry");
    get_vector(in, "fallback", c->fallback, c->inputs);
    get_vector(in, "input_lower", c->lower, c->inputs);
    get_vector(in, "input_upper", c->upper, c->inputs);
    const msgpack_object states = get(in, "states");
    return in->ok && c->period > 0 && states.type == MSGPACK_OBJECT_ARRAY && (int)states.via.array.size == c->states;
}

static bool take(Client *c, void *from, Incoming *m, int64_t earliest)
{
    char model[sizeof c->model];
    get_text(&m->in, "model", model, sizeof model);
    const int64_t t = get_integer(&m->in, "t");
    if (!m->in.ok || strcmp(model, c->model))
        return false;
    if (!strcmp(m->kind, "ready"))
        return true; /* to a hello that was repeated */
    if (t > c->t)
        return false;
    if (from == c->controller)
        return !strcmp(m->kind, "plan") && take_plan(c, &m->in, t, earliest);
    const bool verdict = !strcmp(m->kind, "event") || (!strcmp(m->kind, "ack") && take_ack(c, &m->in, t));
    if (verdict)
        c->heard = c->t;
    return verdict;
}

static void take_all(Client *c, void *from, int64_t earliest)
{
    Incoming m;
    for (int n = 0; n < BURST && receive(from, c->run, &m); n++) {
        c->counts.dropped += !take(c, from, &m, earliest);
        release(&m);
    }
}

/* ---- Messages out ---- */

/* `keys` more must follow. */
static msgpack_packer begin(const Client *c, msgpack_sbuffer *buffer, const char *kind, int64_t t, int keys)
{
    msgpack_packer out;
    msgpack_sbuffer_clear(buffer);
    msgpack_packer_init(&out, buffer, msgpack_sbuffer_write);
    msgpack_pack_map(&out, 5 + keys);
    put_text(&out, "kind");
    put_text(&out, kind);
    put_integer(&out, "v", VERSION);
    put_integer(&out, "run", c->run);
    put_text(&out, "model");
    put_text(&out, c->model);
    put_integer(&out, "t", t);
    return out;
}

/* Three keys. */
static void put_sample(msgpack_packer *out, const Client *c, const Plan *plan, const double *y)
{
    put_text(out, "y");
    put_vector(out, y, c->states);
    put_text(out, "fallback");
    put_vector(out, c->fallback, c->inputs);
    put_text(out, "input");
    if (plan)
        put_spline_part(out, &plan->input, c->t, c->t + c->budget);
    else
        msgpack_pack_nil(out);
}

static void ask_if_due(Client *c, const Plan *plan, const double *y, bool refresh)
{
    if (c->asked >= 0 && c->t + c->period / 4 < c->asked + c->least) {
        if (c->t - c->sent < c->retry)
            return;
    } else if (!plan || refresh || plan->t < c->asked || c->t + c->period > plan->t + plan->least_interval) {
        msgpack_packer out = begin(c, &c->request, "request", c->t, 3);
        put_sample(&out, c, plan, y);
        c->asked = c->t;
    } else {
        return;
    }
    c->sent = c->t;
    send_to(c->controller, &c->request);
}

/* ---- Connecting ---- */

static bool greet(Client *c, void **socket, const char *role, const char *address, const ClientOptions *options,
                  char mode[16])
{
    *socket = zmq_socket(c->context, ZMQ_DEALER);
    if (!connect_to(*socket, c->run, role, address, options->keys))
        return false;
    begin(c, &c->other, "hello", 0, 0);
    for (int tick = 0, due = 0; tick < 100 * options->timeout_s; tick++) {
        Incoming m;
        if (tick >= due && send_to(*socket, &c->other))
            due = tick + 50;
        zmq_poll(&(zmq_pollitem_t){*socket, 0, ZMQ_POLLIN, 0}, 1, 10);
        if (!receive(*socket, c->run, &m))
            continue;
        const bool answered = m.in.ok && !strcmp(m.kind, "ready"), fits = answered && take_ready(c, &m.in, mode);
        release(&m);
        if (answered && !fits)
            fprintf(stderr, "error: the %s's model is not one of %d states and %d inputs. Give it this plant's.\n",
                    role, c->states, c->inputs);
        if (answered)
            return fits;
    }
    fprintf(stderr, "error: the %s at %s did not answer. Check that it runs there, with the same keys.\n", role,
            address);
    return false;
}

/* ---- The interface ---- */

Client *client_open(const ClientOptions *options)
{
    char mode[16];
    Client *c = options->states <= MOST_STATES && options->inputs <= MOST_INPUTS ? malloc(sizeof *c) : NULL;
    if (!c) {
        fprintf(stderr, "error: a client has room for %d states and %d inputs.\n", MOST_STATES, MOST_INPUTS);
        return NULL;
    }
    *c = (Client){.context = zmq_ctx_new(), .run = random_run(), .states = options->states,
                  .inputs = options->inputs, .t = -1, .asked = -1};
    if (!greet(c, &c->controller, "controller", options->controller, options, mode) ||
        (!strcmp(mode, "etc") && !greet(c, &c->monitor, "monitor", options->monitor, options, mode))) {
        client_close(c);
        return NULL;
    }
    c->least = c->period * later(1, (c->budget + c->period - 1) / c->period);
    return c;
}

int64_t client_sample_period(const Client *c)
{
    return c->period;
}

bool client_step(Client *c, int64_t t, const double *y)
{
    if (c->t < 0) {
        c->counted_from = t + c->budget;
        c->heard = t;
    } else if (2 * (t - c->t) > 3 * c->period && 2 * (t - c->applied) > c->period) {
        c->changed = later(c->changed, t); /* a sample was missed, and nobody asked what to apply meanwhile */
        for (int i = 0; i < c->count; i++)
            c->plans[i].sound = false;
    }
    take_all(c, c->controller, later(t, c->applied));
    take_all(c, c->monitor, t);
    count_uncertified(c, t);
    c->t = t;
    c->counts.samples++;
    while (c->count > 1 && c->plans[1].start <= t)
        drop_first_plan(c);

    Plan *plan = acting(c, t);
    compare(c, plan, y);
    c->alone = c->monitor && t - c->heard > later(c->period + c->budget + c->least, 250000000);
    const int64_t pending = c->count && c->plans[c->count - 1].start > t ? c->plans[c->count - 1].id : 0;
    const bool refresh = plan && (plan->spent || !plan->sound);
    const bool certified = c->doubted_until <= t && t < certified_end(c, plan);
    if (c->monitor) {
        double u[MOST_INPUTS];
        client_input(c, t, u);
        msgpack_packer out = begin(c, &c->other, "measurement", t, 8);
        put_sample(&out, c, plan, y);
        put_integer(&out, "plan", plan ? plan->id : 0);
        put_integer(&out, "pending", pending);
        put_flag(&out, "refresh", refresh);
        put_flag(&out, "certified", certified);
        put_text(&out, "u");
        put_vector(&out, u, c->inputs);
        send_to(c->monitor, &c->other);
    }
    if ((!c->monitor || c->alone) && !pending)
        ask_if_due(c, plan, y, refresh);
    return certified;
}

void client_input(Client *c, int64_t t, double *u)
{
    const Plan *plan = acting(c, t);
    c->applied = later(c->applied, t);
    for (int i = 0; i < c->inputs; i++)
        u[i] = plan ? spline_at(&plan->input, i, t) : c->fallback[i];
}

ClientCounts client_close(Client *c)
{
    if (c->counts.samples) {
        take_all(c, c->monitor, c->t);
        count_uncertified(c, c->t + c->period);
        msgpack_packer out = begin(c, &c->other, "bye", c->t + c->period, 4);
        put_integer(&out, "samples", c->counts.samples);
        put_integer(&out, "late_plans", c->counts.late_plans);
        put_integer(&out, "uncertified", c->counts.uncertified);
        put_integer(&out, "bounds_falsified", c->counts.bounds_falsified);
        send_to(c->monitor, &c->other);
        send_to(c->controller, &c->other);
    }
    const ClientCounts counts = c->counts;
    while (c->count)
        drop_first_plan(c);
    if (c->monitor)
        zmq_close(c->monitor);
    zmq_close(c->controller);
    zmq_ctx_term(c->context);
    msgpack_sbuffer_destroy(&c->request);
    msgpack_sbuffer_destroy(&c->other);
    free(c);
    return counts;
}
