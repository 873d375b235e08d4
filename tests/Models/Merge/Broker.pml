/* The broker's part in the merge: OfferRing, OfferBatch, and the NativeClient of the receiver and of the senders. */

/* Core's queue, in order of arrival. A message that leaves it is replaced by NONE. */
byte queue[MESSAGES], queueEnd;

/* OfferRing. `offered` and `backlog` hold places in the queue. */
byte offerTail, reaped, clientHead, backlog = NONE;
byte offered[SLOTS] = NONE;

bool isBatchOpen, isTailHeldBack;   /* OfferBatch */
bool isPolled, hasNews;             /* NativeClient._isPolled and Channel.PendingWakeReasons of the receiver */

/* OfferBatch.Publish */
inline Publish()
{
    if
    :: isTailHeldBack -> Step(); OfferTail = offerTail; isTailHeldBack = false
    :: else
    fi
}

inline TryOffer(place)
{
    if
    :: offerTail - clientHead >= SLOTS -> Step(); clientHead = OfferHead
    :: else
    fi;
    isOffered = offerTail - clientHead < SLOTS && offerTail - reaped < SLOTS;
    if
    ::  isOffered ->
        /* The client reads this slot only once the tail has passed it. */
        offerMessage[offerTail % SLOTS] = queue[place]; offerState[offerTail % SLOTS] = OPEN;
        offered[offerTail % SLOTS] = place;
        offerTail++;

        /* OfferBatch.Add */
        isTailHeldBack = true;
        if
        :: !isBatchOpen -> Publish()
        :: else
        fi
    ::  else
    fi
}

inline AdvanceBacklog()
{
    backlog++;
    do
    :: backlog < queueEnd && queue[backlog] == NONE -> backlog++
    :: else -> break
    od;
#ifndef BACKLOG_WAKES_NOBODY
    hasNews = true;
#endif
    if
    ::  backlog == queueEnd ->
        backlog = NONE;
#ifndef OLD_BROKER
        Publish();
#endif
        Step(); Backlog = false
    ::  else
    fi
}

/* NativeClient.TryCollect and OfferRing.CollectTaken */
inline TryCollect()
{
    hasProgressed = false;
    do
    ::  reaped == offerTail -> break
    ::  else ->
        if
        ::  offered[reaped % SLOTS] != NONE ->
            Step();
            if
            :: offerState[reaped % SLOTS] == OPEN -> break
            :: else -> queue[offered[reaped % SLOTS]] = NONE; offered[reaped % SLOTS] = NONE
            fi
        ::  else
        fi;
        reaped++; hasProgressed = true
    od;
    do
    ::  backlog == NONE -> break
    ::  else ->
        TryOffer(backlog);
        if
        :: isOffered -> isOffered = false; hasProgressed = true; AdvanceBacklog()
        :: else -> break
        fi
    od
}

/* OfferRing.TryWithdraw. Either way the message leaves the queue, and is in `withdrawn` unless the client has taken it. */
inline TryWithdraw(place)
{
    withdrawn = queue[place];
    do
    :: slot < SLOTS && offered[slot] != place -> slot++
    :: else -> break
    od;
    if
    ::  slot < SLOTS ->
        offered[slot] = NONE;
        Step();
        if
        :: offerState[slot] == OPEN -> offerState[slot] = WITHDRAWN
        :: else -> withdrawn = NONE
        fi
    ::  slot == SLOTS && place == backlog -> AdvanceBacklog()
    ::  else
    fi;
    queue[place] = NONE; slot = 0
}

/* NativeClient.StartPolling */
inline StartPolling()
{
    if
    :: !isPolled -> isPolled = true; Step(); wantsProgress = false
    :: else
    fi
}

/* PoolInbox.Deliver, NativeClient.OnQueued and OfferRing.Add */
inline Deliver(message)
{
    /* PoolInbox.FindRoom collects if the pool or the quota is short. */
    if
    :: TryCollect(); hasProgressed = false
    :: skip
    fi;
    queue[queueEnd] = message;
    queueEnd++;
    ReadClock(message);
    if
    ::  backlog == NONE ->
        TryOffer(queueEnd - 1);
        if
        :: isOffered -> isOffered = false
        :: else -> backlog = queueEnd - 1; Step(); Backlog = true
        fi
    ::  else
    fi;
    hasNews = true;
    if
    :: backlog != NONE -> StartPolling()
    :: else
    fi
}

/* NativeClient.RunSubmissions of a sender, for those that were ready when it began. */
inline RunSends(sender)
{
    next = FirstOf(sender) + SubmissionHead[sender];
    end = FirstOf(sender) + SubmissionTail[sender];
    isBatchOpen = true;
    do
    ::  next == end -> break
    ::  else ->
        Deliver(submission[next]);
        if
        ::  (posted & Bit(submission[next])) == 0 ->
            /* DescriptorOutbox.Complete */
            Publish();
            Step(); completed = completed | Bit(submission[next])
        ::  else
        fi;
        submission[next] = 0;
        next++
    od;
    Publish();
    isBatchOpen = false;
#ifdef POSTS
    Step();     /* Only then does a sender read the head. */
#endif
    SubmissionHead[sender] = end - FirstOf(sender);
    next = 0; end = 0
}

/* The same for a third client, whose command collects and sends nothing, as PoolInbox.MeasureQueue does. */
inline RunQuery()
{
    isBatchOpen = true;
    TryCollect(); hasProgressed = false;
    Publish();
    isBatchOpen = false
}

/* NativeClient.RunSubmissions of the receiver, for QueueCommands.Receive with PoolInbox.Pick. */
inline RunFetch()
{
    isFetchSubmitted = false;
    isBatchOpen = true;
    TryCollect(); hasProgressed = false;
    withdrawn = NONE;
    do
    :: next < queueEnd && withdrawn == NONE && queue[next] == NONE -> next++
    :: next < queueEnd && withdrawn == NONE && queue[next] != NONE && (wanted == NONE || wanted == queue[next]) ->
        TryWithdraw(next)                   /* SubmissionRunner.FindOutdated lets it take no other than the named offer. */
    :: else -> break
    od;
    wanted = 0;
    Publish();
    Step(); fetched = withdrawn; isFetchComplete = true;
    isBatchOpen = false; hasNews = true;
    next = 0; withdrawn = 0
}

/* The same for the RECV command of Selector.RunAsync, which by priority can pick any message. Its choice is not checked. */
inline RunRemoval()
{
    isBatchOpen = true;
    TryCollect(); hasProgressed = false;
    do
    :: next + 1 < queueEnd -> next++
    :: break
    od;
    if
    ::  queue[next] != NONE ->
        removed = Bit(queue[next]);
        TryWithdraw(next);
        gone = gone | (withdrawn == NONE -> 0 : removed)
    ::  else
    fi;
    Publish();
    isBatchOpen = false;
    next = 0; withdrawn = 0; removed = 0
}

/* LaneGrant.Close, for the first lane. LaneClosing.pml has it in full. */
inline Close()
{
    LaneState = IS_CLOSING;
    Step(); end = Tail[0];
    Step(); FinalTail = (FinalTail == NONE -> end : FinalTail); end = 0;
    Step(); LaneState = CLOSED;
    hasNews = true
}

/* EventLoop.Run, which here may take the parts of a round in any order. */
active proctype Broker()
{
    byte client, next, end, slot, withdrawn, removed;
    bool isOffered, hasProgressed, hasQueried, hasRemoved;
    atomic {
        do
        ::  Step();
            if
            ::  SubmissionHead[0] != SubmissionTail[0] || SubmissionHead[1] != SubmissionTail[1] ->
                if
                :: SubmissionHead[0] != SubmissionTail[0] -> client = 0
                :: SubmissionHead[1] != SubmissionTail[1] -> client = 1
                fi;
                RunSends(client);
                client = 0
            ::  !hasQueried && backlog != NONE -> hasQueried = true; RunQuery()
            ::  isFetchSubmitted -> StartPolling(); RunFetch()
#ifdef REMOVAL
            ::  !hasRemoved && queueEnd > 0 -> hasRemoved = true; StartPolling(); RunRemoval()
#endif
#ifdef CLOSING
            ::  LaneState == OPEN -> Close()
#endif
            ::  isBrokerRung -> isBrokerRung = false; StartPolling()
            ::  isPolled ->
                /* NativeClient.TryPark. Poll does no more than this does when it fails. */
#ifdef PARK_WITHOUT_COLLECTING
                TryCollect();
                Step(); wantsProgress = backlog != NONE;
#else
                Step(); wantsProgress = backlog != NONE;
                TryCollect();
#endif
                isPolled = hasProgressed; hasProgressed = false
            ::  hasNews ->
                /* NativeClient.Flush, whose second wake-up is another turn of this loop. */
                hasNews = false; isWoken = true;
                TryCollect(); hasProgressed = false
            fi
        od
    }
}
