/*
 * Waking the broker. A client commits submissions, and may stop at any time. The broker parks the client whenever a poll has
 * found nothing. Merge.pml has the doorbell for progress.
 *
 * Checked: when nothing can move any more, the broker has run all submissions.
 */

#include "Shared/Basics.pml"

#define SUBMISSIONS 4

byte SubmissionTail, SubmissionHead;
bool Doorbell = true;   /* The bit DoorbellRequests.Submission */
bool isRung;            /* The socket has something to read. */

hidden byte everySubmissionRuns;

/* ChannelMemory.ClaimDoorbell, and ChannelSocket.Ring if that succeeds. */
inline ClaimDoorbell()
{
    Step();
    if
    ::  Doorbell ->
#ifdef CLAIM_AFTER_RINGING
        Step(); isRung = true;
        Step(); Doorbell = false
#else
        Step();
        if
        :: Doorbell -> Doorbell = false; Step(); isRung = true
        :: else
        fi
#endif
    ::  else
    fi
}

/* SubmissionQueue.Commit. Its lock makes all submitting threads one. */
active proctype Client()
{
    atomic {
        do
        ::  SubmissionTail < SUBMISSIONS ->
            Step(); SubmissionTail++;
            ClaimDoorbell()
        ::  break
        od
    }
}

/* NativeClient.OnEvents and StartPolling */
inline OnEvents()
{
    Step(); isRung = false;
    if
    :: !isPolled -> isPolled = true; Step(); Doorbell = false
    :: else
    fi
}

/* NativeClient.TryPark */
inline TryPark()
{
    Step(); Doorbell = true;
#ifdef PARK_WITHOUT_LOOKING
    isPolled = false
#else
    Step(); isPolled = SubmissionTail != SubmissionHead
#endif
}

/* EventLoop.Run. A poll that finds nothing changes nothing, so one stands for any number. */
active proctype Broker()
{
    byte tail;
    bool isPolled;
    atomic {
        do
        ::  Step();
            if
            ::  isRung -> OnEvents()
            ::  isPolled ->
                /* NativeClient.RunSubmissions */
                tail = SubmissionTail;
                if
                :: tail != SubmissionHead -> Step(); SubmissionHead = tail
                :: else -> TryPark()
                fi;
                tail = 0
            fi
        od
    }
}

active proctype AtRest()
{
    atomic { timeout -> Check(everySubmissionRuns, SubmissionHead == SubmissionTail) }
}
