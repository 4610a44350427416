/* A client's state, and its account of when the guarantee holds. */
#ifndef ACCOUNT_H
#define ACCOUNT_H

#include "client.h"
#include "link.h"
#include "plans.h"

#define SECOND INT64_C(1000000000)
enum { MODEL_BYTES = 65 };

struct Client {
    void *context;
    Link controller, monitor;
    int64_t run, config;
    char model[MODEL_BYTES];
    Loop loop;
    bool monitored;
    Plans plans;
    Live live;

    int64_t epoch; /* the caller's time at plant time 0 */
    int64_t t, gap, counted_from, doubted_until;
    int64_t applied;  /* the input up to here has been handed out */
    int64_t followed; /* and up to here with no gap */
    int64_t heard;    /* from the monitor */
    bool cut_off, alone;
    msgpack_sbuffer request, other;
    int64_t asked, sent;
    const char *reason;
    int64_t lapse_since;
    bool lapse_said;
    ClientCounts counts;
};

/* Says both texts on stderr. */
void account_warn(const Client *c, const char *text, const char *more);

/* Adds up the uncertified time from the last sample. */
void account_count(Client *c, int64_t until);

/* An error outside the tube proves the declared bounds false. `plan` is the acting one, or NULL. */
void account_compare(Client *c, Plan *plan, const double *y);

/* Sets `reason` for the last sample, and warns if that is due. */
void account_judge(Client *c, const Plan *plan);

#endif
