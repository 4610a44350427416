#include "client.h"

#include <stdio.h>
#include <stdlib.h>

#include "etmpc_sensor.h"
#include "link.h"

#define SECOND INT64_C(1000000000)
#define CLOCK_READING (100000000 * SECOND) /* no run is so old, and a calendar's clock reads more */
enum { BURST = 1000, MEMORY_BYTES = 16 << 20 };

struct Client {
    void *context, *memory;
    Link link[ETMPC_PEER_COUNT];
    EtmpcSensor *sensor;
    const EtmpcSensorStatus *status;
    bool has_sent;
    int64_t epoch, t; /* the caller's time at plant time 0; and the last sample's plant time */
    int64_t lapse_since;
    bool lapse_said;
};

static void warn(const Client *c, const char *text, const char *more)
{
    fprintf(stderr, "plant: at %g s %s%s\n", (double)c->t / 1e9, text, more);
}

static void send_bytes(void *context, EtmpcPeer to, const uint8_t *data, size_t size)
{
    Client *c = context;
    c->has_sent = link_send(&c->link[to], data, size);
}

/* Returns whether a `ready` of another model came. */
static bool take_all(Client *c, EtmpcPeer from, int64_t now)
{
    bool other_model = false;
    zmq_msg_t frame;
    for (int n = 0; n < BURST && link_receive(&c->link[from], &frame); n++) {
        const EtmpcReceipt receipt =
            etmpc_sensor_receive(c->sensor, from, zmq_msg_data(&frame), zmq_msg_size(&frame), now);
        zmq_msg_close(&frame);
        other_model |= receipt == ETMPC_OTHER_MODEL;
        if (receipt == ETMPC_RESTARTED)
            warn(c, "the controller has restarted with another scenario, and the plant follows", "");
    }
    return other_model;
}

static bool greet(Client *c, EtmpcPeer peer, const char *role, const char *address, int64_t run,
                  const ClientOptions *options)
{
    Link *link = &c->link[peer];
    if (!link_open(link, c->context, run, role, address, options->keys))
        return false;
    for (int tick = 0, due = 0; tick < 100 * options->timeout_s; tick++) {
        link_revive(link, tick * (SECOND / 100), 3 * SECOND);
        if (tick >= due) {
            etmpc_sensor_hello(c->sensor, peer);
            due = c->has_sent ? tick + 50 : tick;
        }
        zmq_poll(&(zmq_pollitem_t){link->socket, 0, ZMQ_POLLIN, 0}, 1, 10);
        if (take_all(c, peer, 0)) {
            fprintf(stderr,
                    "error: the %s's model is not one of %d states and %d inputs, with this plant's sensors. Give it "
                    "this plant's.\n",
                    role, options->states, options->inputs);
            return false;
        }
        if (c->status->answered[peer])
            return true;
    }
    fprintf(stderr, "error: the %s at %s did not answer. Check that it runs there, with the same keys.\n", role,
            address);
    return false;
}

Client *client_open(const ClientOptions *options)
{
    Client *c = calloc(1, sizeof *c);
    if (!c)
        return NULL;
    const EtmpcSensorOptions sensing = {.memory = c->memory = malloc(MEMORY_BYTES),
                                        .bytes = MEMORY_BYTES,
                                        .states = options->states,
                                        .inputs = options->inputs,
                                        .estimator = options->estimator,
                                        .holds = options->holds,
                                        .uses_monitor = options->monitor != NULL,
                                        .run = random_run(),
                                        .send = send_bytes,
                                        .context = c};
    c->context = zmq_ctx_new();
    c->sensor = etmpc_sensor_create(&sensing);
    c->status = c->sensor ? etmpc_sensor_status(c->sensor) : NULL;
    if (!c->sensor)
        fprintf(stderr, "error: there is no memory for a client of %d states and %d inputs.\n", options->states,
                options->inputs);
    if (!c->sensor || !greet(c, ETMPC_CONTROLLER, "controller", options->controller, sensing.run, options) ||
        (!c->status->ready && !greet(c, ETMPC_MONITOR, "monitor", options->monitor, sensing.run, options))) {
        client_close(c);
        return NULL;
    }
    return c;
}

int64_t client_sample_period(const Client *c) { return c->status->sample_period; }

bool client_set(Client *c, const char *name, double value) { return etmpc_sensor_set(c->sensor, name, value); }

/* Warns of a lapse that lasts over half a second, and of its end. */
static void report(Client *c, EtmpcLapse lapse)
{
    if (!lapse && c->lapse_said)
        warn(c, "the loop is certified again", "");
    if (!lapse || lapse == ETMPC_LAPSE_STARTING) {
        c->lapse_since = c->t;
        c->lapse_said = false;
    } else if (!c->lapse_said && c->t - c->lapse_since > SECOND / 2) {
        warn(c, "the loop is uncertified: ", client_reason(c));
        c->lapse_said = true;
    }
}

bool client_step(Client *c, int64_t time, const double *y)
{
    if (!c->status->samples || time < c->epoch)
        c->epoch = time >= CLOCK_READING ? time : 0;
    const int64_t t = time - c->epoch, five_trips = 5 * c->status->latency_budget;
    if (t < c->t)
        warn(c, "the time went back, so no plan from before is trusted", "");
    if (t < c->t || !c->status->samples)
        c->lapse_since = t;
    c->t = t;
    link_revive(&c->link[ETMPC_CONTROLLER], t,
                five_trips < SECOND       ? SECOND
                : five_trips < 3 * SECOND ? five_trips
                                          : 3 * SECOND);
    link_revive(&c->link[ETMPC_MONITOR], t, SECOND);
    take_all(c, ETMPC_CONTROLLER, t);
    take_all(c, ETMPC_MONITOR, t);
    const EtmpcLapse lapse = etmpc_sensor_step(c->sensor, t, y);
    report(c, lapse);
    return !lapse;
}

const char *client_reason(const Client *c) { return etmpc_sensor_reason(c->sensor); }

void client_input(Client *c, int64_t time, double *u) { etmpc_sensor_input(c->sensor, time - c->epoch, u); }

ClientCounts client_close(Client *c)
{
    ClientCounts counts = {0};
    if (c->sensor) {
        const EtmpcSensorStatus *s = c->status;
        take_all(c, ETMPC_MONITOR, c->t);
        etmpc_sensor_bye(c->sensor);
        counts = (ClientCounts){s->samples, s->plans, s->late_plans, s->bounds_falsified, s->dropped, s->uncertified};
    }
    link_close(&c->link[ETMPC_MONITOR]);
    link_close(&c->link[ETMPC_CONTROLLER]);
    zmq_ctx_term(c->context);
    free(c->memory);
    free(c);
    return counts;
}
