/* etmpc's sensor side (etmpc_sensor.h), on libzmq.
 * Times are plant times in nanoseconds. A client belongs to one thread. */
#ifndef CLIENT_H
#define CLIENT_H

#include <stdbool.h>
#include <stdint.h>

typedef struct Client Client;

typedef struct {
    const char *controller, *monitor; /* tcp://HOST:PORT. With no monitor, the trigger runs here */
    const char *keys;                 /* a folder from etmpc keygen, or NULL */
    int states, inputs;               /* the controller's model must have as many */
    int timeout_s;                    /* for each peer to answer */
    bool holds;                       /* the actuator holds the value of one `client_input` until the next sample */
    struct EtmpcEstimator *estimator; /* from `etmpc export`, or NULL if the whole state is measured */
} ClientOptions;

typedef struct {
    int64_t samples, plans, late_plans, bounds_falsified, dropped;
    int64_t uncertified; /* ns */
} ClientCounts;

/* Waits for the controller and, in etc, the monitor. On failure it says why on stderr and returns NULL. */
Client *client_open(const ClientOptions *options);

int64_t client_sample_period(const Client *client);

/* Gives a parameter a live value from the next client_step on. Returns false, and changes nothing, for an unknown name
 * or a value that is not finite. */
bool client_set(Client *client, const char *name, double value);

/* Call it at every sample, with rising t. It never blocks. Returns whether the guarantee holds at t. */
bool client_step(Client *client, int64_t t, const double *y);

/* Why the guarantee did not hold at the last sample; empty if it did. The text is valid until the next. */
const char *client_reason(const Client *client);

/* The input at any time from the last sample on. What it returns counts as applied. */
void client_input(Client *client, int64_t t, double *u);

/* Says goodbye, and frees the client. */
ClientCounts client_close(Client *client);

#endif
