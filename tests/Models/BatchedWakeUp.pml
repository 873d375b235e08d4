/*
 * Waking a subscriber in batches. The broker queues signals, and may put off the wake-up at any flush. The subscriber sleeps
 * whenever it finds nothing. WakesInBatches only decides whether it polls before that, so it is left out.
 *
 * Checked: when nothing can move any more, the subscriber has taken every signal.
 */

#include "Shared/Basics.pml"

#define SIGNALS 4

/* WakeReasons */
#define MESSAGE 1
#define ALL_REASONS 15

byte OfferTail, OfferHead;

#define PeerTail 0
#define Arm(condition) skip
#define ReadReasons(condition, result) result = MESSAGE
#define IsMet(condition, result) Step(); result = OfferHead != OfferTail

#include "Shared/BlockingWaiters.pml"

hidden byte noWakeUpIsLost;

/* Receiver.Receive */
active proctype Subscriber()
{
    SLEEP_LOCALS;
    atomic {
        do
        ::  Sleep(0, 0); Step(); OfferHead++
        od
    }
}

/* NativeClient.Flush and TryWakeClient, with SignalThrottle.ShouldDelay and Channel.WakeSleepers */
inline Flush()
{
    if
    ::  isFlushPending && hasNews && !isDelaySkipped ->
        isDelaying = true;
#ifndef DELAY_WITHOUT_POLLING
        isPolled = true
#endif
    ::  isFlushPending ->
        isDelaying = false; isDelaySkipped = false;
        Step();
        if
        ::  hasNews && FutexSleepers != 0 -> Step(); FutexSleepers = 0; Step(); WakeSequence++; FutexWake(MESSAGE)
        ::  else
        fi;
        hasNews = false
    ::  else
    fi;
    isFlushPending = false
}

/* EventLoop.Run. The loop may park the subscriber before a delay is over, and then has no timer for it. */
active proctype Broker()
{
    bool hasNews, isFlushPending, isPolled, isDelaying, isDelaySkipped;
    atomic {
        do
        ::  Step();
            if
            ::  OfferTail < SIGNALS ->
                /* NativeClient.OnQueued */
                OfferTail++; hasNews = true; isFlushPending = true
            ::  isPolled && isDelaying ->
                /* NativeClient.Poll, when the wake-up is due */
                isDelaySkipped = true; isFlushPending = true
            ::  isPolled ->
                /* NativeClient.TryPark */
#ifndef PARK_WHILE_DELAYING
                isDelaySkipped = isDelaying; isFlushPending = isDelaying;
#endif
                isPolled = false
            fi;
            Flush()
        od
    }
}

active proctype AtRest()
{
    atomic { timeout -> Check(noWakeUpIsLost, OfferHead == OfferTail) }
}
