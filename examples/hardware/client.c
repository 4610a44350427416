#include "client.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "account.h"

#define CLOCK_READING (100000000 * SECOND) /* no run is so old, and a calendar's clock reads more */
enum { BURST = 1000, MODE_BYTES = 16, PLANT_READS_COMPACT = 1 };

/* s1: the least time between two requests. */
static int64_t first_sample(const Loop *loop)
{
    return loop->period * later(1, (loop->budget + loop->period - 1) / loop->period);
}

/* ---- Messages in ---- */

/* `earliest` is the first time at which it could still act. */
static bool take_plan(Client *c, Reader *in, int64_t t, int64_t earliest)
{
    Plan plan = {.t = t};
    if (!plan_read(&plan, in, &c->loop, &c->live)) {
        plan_free(&plan);
        return false;
    }
    const Plan *accepted = plans_accept(&c->plans, &plan, earliest);
    c->counts.plans += accepted != NULL;
    c->counts.late_plans += accepted && earliest > accepted->takeover;
    return true;
}

static bool take_ack(Client *c, Reader *in, int64_t t)
{
    const int64_t id = get_integer(in, "plan");
    for (Plan *plan = c->plans.of; in->ok && plan < c->plans.of + c->plans.count; plan++) {
        if (plan->id == id && t <= plan->valid_until)
            plan->valid_until = later(plan->valid_until, t + plan->ack_window);
        else if (plan->id == id)
            plan->spent = true;
    }
    return in->ok;
}

static int64_t config_of(Reader *ready)
{
    return get_optional(ready, "config").type == MSGPACK_OBJECT_NIL ? 0 : get_integer(ready, "config");
}

static bool take_ready(Client *c, Reader *in)
{
    char mode[MODE_BYTES];
    get_text(in, "model", c->model, sizeof c->model);
    get_text(in, "mode", mode, sizeof mode);
    c->monitored = !strcmp(mode, "etc");
    c->config = config_of(in);
    live_start(&c->live, in);
    return loop_read(&c->loop, in);
}

/* A later `ready` answers a hello that was repeated, or tells of a controller with another scenario. */
static bool follow(Client *c, Reader *in)
{
    char mode[MODE_BYTES];
    const int64_t config = config_of(in);
    Loop loop = c->loop;
    get_text(in, "mode", mode, sizeof mode);
    const bool good = loop_read(&loop, in);
    if (!good || !config || config == c->config)
        return good;
    const bool monitored = !strcmp(mode, "etc"),
               fits = loop.period == c->loop.period && (c->monitor.socket || !monitored);
    account_warn(c, "the controller has restarted with another ",
                 fits ? "scenario, and the plant follows" : "mode or sample period. Restart the plant.");
    c->config = config;
    loop.period = c->loop.period;
    memcpy(loop.fallback, c->loop.fallback, sizeof loop.fallback); /* requests have stated it */
    c->loop = loop;
    c->monitored = monitored && c->monitor.socket;
    c->heard = c->t;
    c->asked = -1;
    plans_distrust_requests(&c->plans, c->t + 1); /* each has stated the input over the old budget alone */
    return true;
}

static bool take(Client *c, const Link *from, Incoming *m, int64_t earliest)
{
    char model[MODEL_BYTES];
    if (!m->compact)
        get_text(&m->in, "model", model, sizeof model);
    const bool ours = m->compact ? config_of(&m->in) == c->config : !strcmp(model, c->model);
    const int64_t t = get_integer(&m->in, "t");
    if (!m->in.ok || !ours)
        return false;
    if (!strcmp(m->kind, "ready"))
        return follow(c, &m->in);
    if (!strcmp(m->kind, "set"))
        return live_take_set(&c->live, &m->in);
    if (t > c->t)
        return false;
    if (from == &c->controller)
        return !strcmp(m->kind, "plan") && take_plan(c, &m->in, t, earliest);
    const bool verdict = !strcmp(m->kind, "event") || (!strcmp(m->kind, "ack") && take_ack(c, &m->in, t));
    if (verdict) {
        c->heard = c->t;
        c->cut_off = get_optional(&m->in, "cut_off").type == MSGPACK_OBJECT_BOOLEAN && get_flag(&m->in, "cut_off");
    }
    return verdict;
}

static void take_all(Client *c, Link *from, int64_t earliest)
{
    Incoming m;
    for (int n = 0; n < BURST && receive(from, &m); n++) {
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

/* Writes the keys that a request and a measurement share. `keys` more must follow. */
static msgpack_packer begin_sample(Client *c, msgpack_sbuffer *buffer, const char *kind, const double *y, int keys)
{
    msgpack_packer out =
        begin(c, buffer, kind, c->t, 3 + (c->config != 0) + c->loop.compact + live_keys(&c->live) + keys);
    put_text(&out, "y");
    put_vector(&out, y, c->loop.states);
    put_text(&out, "fallback");
    put_vector(&out, c->loop.fallback, c->loop.inputs);
    put_text(&out, "input");
    plans_put_input(&c->plans, &out, &c->loop, c->t, !c->monitored);
    if (c->config)
        put_integer(&out, "config", c->config);
    if (c->loop.compact)
        put_integer(&out, "compact", PLANT_READS_COMPACT);
    live_put(&c->live, &out);
    return out;
}

static bool is_used_up(const Plan *plan) { return plan->spent || !plan->sound || plan->covered_until < INT64_MAX; }

static void measure(Client *c, const Plan *plan, const double *y)
{
    const Plan *newest = plans_newest(&c->plans);
    double u[MOST_INPUTS];
    client_input(c, c->epoch + c->t, u);
    msgpack_packer out = begin_sample(c, &c->other, "measurement", y, 5);
    put_integer(&out, "plan", plan ? plan->id : 0);
    put_integer(&out, "pending", newest && newest->start > c->t ? newest->id : 0);
    put_flag(&out, "refresh", plan && is_used_up(plan));
    put_flag(&out, "certified", !c->reason[0]);
    put_text(&out, "u");
    put_vector(&out, u, c->loop.inputs);
    send_to(&c->monitor, &c->other);
}

static bool is_due(const Client *c, const Plan *plan)
{
    if (!plan || is_used_up(plan) || plan->t < c->asked || !live_is_covered(&c->live, plan->covers, false))
        return true;
    const int64_t slack = plan->ack_window ? 0 : later(plan->valid_until - c->loop.budget - plan->next_request, 0);
    return c->t + c->gap > plan->t + plan->least_interval + slack;
}

/* A sample that is a little early for a takeover counts as that of the takeover, or jitter would cost it. */
static void ask_if_due(Client *c, const double *y)
{
    const Plan *newest = plans_newest(&c->plans);
    const int64_t early = c->loop.period / 4, start = newest ? later(newest->start, c->t) : c->t;
    if (start > c->t + (c->monitored ? 0 : early))
        return;
    if (c->asked >= 0 && c->t + early < c->asked + first_sample(&c->loop)) {
        if (c->t - c->sent < c->loop.retry)
            return;
    } else if (is_due(c, plans_acting(&c->plans, start))) {
        begin_sample(c, &c->request, "request", y, 0);
        c->asked = c->t;
    } else {
        return;
    }
    c->sent = c->t;
    send_to(&c->controller, &c->request);
}

/* ---- Connecting ---- */

static bool greet(Client *c, Link *link, const char *role, const char *address, const ClientOptions *options)
{
    if (!link_open(link, c->context, c->run, role, address, options->keys))
        return false;
    begin(c, &c->other, "hello", 0, 0);
    for (int tick = 0, due = 0; tick < 100 * options->timeout_s; tick++) {
        Incoming m;
        link_revive(link, tick * (SECOND / 100), 3 * SECOND);
        if (tick >= due && send_to(link, &c->other))
            due = tick + 50;
        zmq_poll(&(zmq_pollitem_t){link->socket, 0, ZMQ_POLLIN, 0}, 1, 10);
        if (!receive(link, &m))
            continue;
        const bool answered = m.in.ok && !strcmp(m.kind, "ready"), fits = answered && take_ready(c, &m.in);
        release(&m);
        if (answered && !fits)
            fprintf(stderr, "error: the %s's model is not one of %d states and %d inputs. Give it this plant's.\n",
                    role, c->loop.states, c->loop.inputs);
        if (answered)
            return fits;
    }
    fprintf(stderr, "error: the %s at %s did not answer. Check that it runs there, with the same keys.\n", role,
            address);
    return false;
}

/* ---- The samples' times ---- */

/* At the first sample, and at one that shows that the last time was too far ahead. */
static void start_from(Client *c, int64_t t)
{
    if (c->counts.samples) {
        account_warn(c, "the time went back, so no plan from before is trusted", "");
        c->counts.uncertified -= sooner(c->t - t, c->counts.uncertified);
        plans_forget_from(&c->plans, t);
        c->plans.changed = c->doubted_until = 0;
        plans_lose_track(&c->plans, t);
    }
    c->counted_from = t + c->loop.budget;
    c->heard = c->applied = c->lapse_since = t;
    c->t = t - 1;
    c->asked = -1;
    c->gap = c->loop.period;
}

static void check_gap(Client *c, int64_t t)
{
    const int64_t gap = t - c->t, period = c->loop.period;
    if (2 * gap <= 3 * period) {
        c->gap = later(later(gap, period), c->gap - period / 1000); /* the longest of late */
    } else if (2 * (t - c->followed) > period) {
        plans_lose_track(&c->plans, t); /* a sample was missed, and nobody asked what to apply meanwhile */
    }
}

/* ---- The interface ---- */

Client *client_open(const ClientOptions *options)
{
    Client *c = options->states <= MOST_STATES && options->inputs <= MOST_INPUTS ? calloc(1, sizeof *c) : NULL;
    if (!c) {
        fprintf(stderr, "error: a client has room for %d states and %d inputs.\n", MOST_STATES, MOST_INPUTS);
        return NULL;
    }
    c->context = zmq_ctx_new();
    c->run = random_run();
    c->loop = (Loop){.states = options->states, .inputs = options->inputs};
    c->t = c->plans.announced = -1;
    c->reason = "";
    if (!greet(c, &c->controller, "controller", options->controller, options) ||
        (c->monitored && !greet(c, &c->monitor, "monitor", options->monitor, options))) {
        client_close(c);
        return NULL;
    }
    return c;
}

int64_t client_sample_period(const Client *c) { return c->loop.period; }

bool client_set(Client *c, const char *name, double value) { return live_give(&c->live, name, value); }

bool client_step(Client *c, int64_t time, const double *y)
{
    if (!c->counts.samples || time < c->epoch)
        c->epoch = time >= CLOCK_READING ? time : 0;
    const int64_t t = time - c->epoch;
    if (!c->counts.samples || t < c->t)
        start_from(c, t);
    else
        check_gap(c, t);
    link_revive(&c->controller, t, sooner(later(5 * c->loop.budget, SECOND), 3 * SECOND));
    link_revive(&c->monitor, t, SECOND);
    take_all(c, &c->controller, later(t, c->applied));
    take_all(c, &c->monitor, t);
    account_count(c, t);
    c->t = c->followed = t;
    c->counts.samples++;
    plans_forget_before(&c->plans, t);
    live_advance(&c->live, t);
    for (Plan *held = c->plans.of; held < c->plans.of + c->plans.count; held++)
        if (!live_is_covered(&c->live, held->covers, true))
            held->covered_until = sooner(held->covered_until, t);

    Plan *plan = plans_acting(&c->plans, t);
    account_compare(c, plan, y);
    const int64_t patience = later(c->loop.period + c->loop.budget + first_sample(&c->loop), SECOND / 4);
    c->alone = c->monitored && (c->cut_off || t - c->heard > patience);
    account_judge(c, plan);
    if (c->monitored)
        measure(c, plan, y);
    if (!c->monitored || c->alone)
        ask_if_due(c, y);
    return !c->reason[0];
}

const char *client_reason(const Client *c) { return c->reason; }

void client_input(Client *c, int64_t time, double *u)
{
    const int64_t t = time - c->epoch;
    const Plan *plan = plans_acting(&c->plans, t);
    c->applied = later(c->applied, t);
    if (10 * (t - c->followed) <= 11 * c->loop.period) /* a late read says nothing of the time before it */
        c->followed = later(c->followed, t);
    for (int i = 0; i < c->loop.inputs; i++)
        u[i] = plan ? spline_at(&plan->input, i, t) : c->loop.fallback[i];
}

ClientCounts client_close(Client *c)
{
    if (c->counts.samples) {
        take_all(c, &c->monitor, c->t);
        account_count(c, c->t + c->loop.period);
        msgpack_packer out = begin(c, &c->other, "bye", c->t + c->loop.period, 4);
        put_integer(&out, "samples", c->counts.samples);
        put_integer(&out, "late_plans", c->counts.late_plans);
        put_integer(&out, "uncertified", c->counts.uncertified);
        put_integer(&out, "bounds_falsified", c->counts.bounds_falsified);
        send_to(&c->monitor, &c->other);
        send_to(&c->controller, &c->other);
    }
    const ClientCounts counts = c->counts;
    plans_forget_from(&c->plans, 0);
    link_close(&c->monitor);
    link_close(&c->controller);
    zmq_ctx_term(c->context);
    msgpack_sbuffer_destroy(&c->request);
    msgpack_sbuffer_destroy(&c->other);
    free(c);
    return counts;
}
