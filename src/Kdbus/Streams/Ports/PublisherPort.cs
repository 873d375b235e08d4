using System.Runtime.CompilerServices;
using Kdbus.Streams.Links;
using Kdbus.Transport;

namespace Kdbus.Streams.Ports;

/// <summary>
/// A slot for a loan or a received sample, at one of its uses. A struct that was copied can tell that it is stale.
/// </summary>
internal readonly record struct SlotTicket(int Slot, ulong Use);

/// <summary>A publisher: its loans, and the changes of its subscribers and its arena.</summary>
internal sealed class PublisherPort : Port
{
    private readonly StreamShape _shape;
    private readonly Fanout _fanout;
    private readonly OpenLoan[] _loans = new OpenLoan[StreamShape.Loans];
    private volatile OutgoingLink? _fullLink;
    private ulong _lastUse;

    // From the moment that the old links are dropped until the new ones are in place, a sample would reach nobody.
    private bool _isMoving;

    private PublisherPort(Channel channel, PortId id, string name, StreamShape shape, Arena arena)
        : base(channel, id, $"publish on stream {name}") => (_shape, _fanout) = (shape, new Fanout(arena, shape.History));

    public int SubscriberCount
    {
        get
        {
            using (EnterSettled())
                return _fanout.Links.Count;
        }
    }

    protected override LinkWakeUps? AwaitedLink => _fullLink?.WakeUps;

    protected override long Wanted => _shape.ArenaSize;

    public static async ValueTask<PublisherPort> OpenAsync(Channel channel, string name, StreamShape shape, bool blocking)
    {
        string action = $"open stream {name}";
        StreamCommand command = StreamCommands.For(channel, name, action) with { Shape = shape };
        if (shape.ArenaSize > StreamShape.ArenaSizeLimit)
        {
            throw new BusException(
                action, Errno.ENOMEM, $"it needs {shape.ArenaSize} bytes, and the limit is {StreamShape.ArenaSizeLimit}");
        }
        Arena arena = Arena.Create(shape, action, out Descriptor memfd);
        using SafeFileHandle owned = memfd.ToHandle();
        (Outcome outcome, command) =
            await StreamCommands.RunAsync(channel, Operation.OpenStream, command, blocking, memfd).ConfigureAwait(false);
        if (outcome.Refusal != Refusal.None)
        {
            arena.Range.Release();
            throw StreamCommands.Failure(channel, action, outcome.Refusal, command.Limit, shape.ArenaSize);
        }
        var port = new PublisherPort(channel, command.Port, name, shape, arena);
        port.StartFollowing();
        return port;
    }

    public override bool IsMet() => HasNews || _fullLink is not OutgoingLink link || link.Queue.MayHaveRoom;

    public SlotTicket Loan(int length)
    {
        if ((uint)length > (uint)_shape.MaxSampleSize)
            ThrowBadLength(length);
        using (EnterSettled())
        {
            ThrowIfEnded();
            int slot = 0;
            while (_loans[slot].Use != 0)
            {
                if (++slot == _loans.Length)
                    ThrowTooManyLoans();
            }
            (Arena arena, int buffer) = (_fanout.Arena, _fanout.TakeBuffer());
            arena.Range.Share();
            _loans[slot] = new OpenLoan(++_lastUse, arena, buffer, arena.Slice(buffer, length));
            return new SlotTicket(slot, _lastUse);
        }
    }

    public Span<byte> BytesOf(SlotTicket ticket)
    {
        Mapping bytes = LoanOf(ticket).Bytes;
        return bytes.Span(0, (int)bytes.Length);
    }

    public void Truncate(SlotTicket ticket, int length)
    {
        ref OpenLoan loan = ref LoanOf(ticket);
        ArgumentOutOfRangeException.ThrowIfNegative(length);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(length, loan.Bytes.Length);
        loan.Bytes = loan.Bytes.Slice(0, length);
    }

    /// <summary>Publishes a loan, unless a subscriber holds the publisher back.</summary>
    public bool TryPublish(SlotTicket ticket)
    {
        bool areSound;
        using (EnterSettled())
        {
            ref OpenLoan loan = ref LoanOf(ticket);
            ThrowIfEnded();
            if (_shape.Flags == StreamFlags.AllowsHoldBack && IsHeldBack())
                return false;
            (Arena arena, int length) = (_fanout.Arena, (int)loan.Bytes.Length);

            // A loan that was open during a move lies in the old arena.
            int buffer = loan.Arena == arena ? loan.Buffer : arena.CopyFrom(loan.Arena, loan.Buffer, length);
            areSound = _fanout.Publish(buffer, length);
            loan.Arena.Range.Release();
            loan = default;
        }
        if (!areSound)
            EvictCorruptLinks();
        return true;
    }

    public void Publish(SlotTicket ticket, CancellationToken cancellation)
    {
        cancellation.ThrowIfCancellationRequested();
        while (!TryPublish(ticket))
        {
            Channel.Threads.Wait(this, Clock.Never, cancellation);
            cancellation.ThrowIfCancellationRequested();
        }
    }

    [AsyncMethodBuilder(typeof(PoolingAsyncValueTaskMethodBuilder))]
    public async ValueTask PublishAsync(SlotTicket ticket, CancellationToken cancellation)
    {
        cancellation.ThrowIfCancellationRequested();
        while (!TryPublish(ticket))
        {
            await Channel.Tasks.PollAsync(this, cancellation).ConfigureAwait(false);
            cancellation.ThrowIfCancellationRequested();
        }
    }

    /// <summary>Ends a loan, if it is still open.</summary>
    public void Return(SlotTicket ticket)
    {
        ref OpenLoan loan = ref _loans[ticket.Slot];
        if (loan.Use != ticket.Use)
            return;
        lock (Lock)
        {
            if (loan.Use != ticket.Use)
                return;
            loan.Arena.Buffers.Release(loan.Buffer);
            loan.Arena.Range.Release();
            loan = default;
        }
    }

    protected override bool Apply(in StreamCommand state, SafeFileHandle[] files)
    {
        if (state.MustMove != 0)
            return TryMove();
        SeatSet seats = state.Seats;
        OutgoingLink? added = null;
        lock (Lock)
        {
            if (HasEnded)
            {
                files.DisposeAll();
                return false;
            }
            _fullLink = null;
            _fanout.Remove(link => !seats.Contains(link.Seat));
            if (state.Link != 0 && (added = OutgoingLink.TryOpen(Channel, state, files, _fanout.Arena.Buffers)) is not null)
                _fanout.Add(added);
        }
        if (state.Link != 0 && added is null)
            Evict(state.Link);
        return false;
    }

    protected override void OnFetched()
    {
        lock (Lock)
            _isMoving = false;
    }

    protected override void OnEnded()
    {
        (_fullLink, _isMoving) = (null, false);
        _fanout.Close();
    }

    /// <summary>Takes the lock, once all changes that the broker had made before this call have been applied.</summary>
    private Lock.Scope EnterSettled()
    {
        while (true)
        {
            CatchUp();
            Lock.Scope scope = Lock.EnterScope();
            if (!_isMoving)
                return scope;
            scope.Dispose();
        }
    }

    private bool IsHeldBack()
    {
        (OutgoingLink? before, OutgoingLink? full) = (_fullLink, _fanout.FindFullLink());
        _fullLink = full;

        // All who are held back wait on one link. Others may be asleep on the one that has just made room.
        if (before is not null && before != full && HasSeveralLoans())
            WakeWaiters();
        return full is not null;
    }

    private bool HasSeveralLoans()
    {
        int open = 0;
        foreach (OpenLoan loan in _loans)
            open += loan.Use == 0 ? 0 : 1;
        return open > 1;
    }

    private bool TryMove()
    {
        Arena next = Arena.Create(_shape, Action, out Descriptor memfd);
        using SafeFileHandle owned = memfd.ToHandle();
        lock (Lock)
        {
            if (HasEnded)
            {
                next.Range.Release();
                return false;
            }
            (_fullLink, _isMoving) = (null, true);
            _fanout.MoveTo(next);
        }
        StreamCommand command = default;
        return TryRun(Operation.MoveStream, ref command, out _, memfd);
    }

    private void EvictCorruptLinks()
    {
        List<OutgoingLink> corrupt;
        lock (Lock)
        {
            _fullLink = null;
            corrupt = _fanout.Remove(static link => link.Queue.IsCorrupt);
        }
        WakeWaiters();
        corrupt.ForEach(link => Evict(link.Number));
    }

    private void Evict(ulong link) => Post(Operation.EvictSubscriber, new StreamCommand { Link = link });

    private ref OpenLoan LoanOf(SlotTicket ticket)
    {
        ref OpenLoan loan = ref _loans[ticket.Slot];
        if (loan.Use != ticket.Use)
            ThrowLoanEnded();
        return ref loan;
    }

    private static void ThrowLoanEnded() => throw new ObjectDisposedException(null, "The loan has been published or disposed.");

    private void ThrowTooManyLoans() => throw new InvalidOperationException(
        $"Cannot {Action}: {StreamShape.Loans} loans are open, which is the limit. Publish or dispose one first.");

    private void ThrowBadLength(int length)
    {
        ArgumentOutOfRangeException.ThrowIfNegative(length);
        throw new BusException(Action, Errno.EMSGSIZE, $"the sample has {length} bytes, and the limit is {_shape.MaxSampleSize}");
    }

    private record struct OpenLoan(ulong Use, Arena Arena, int Buffer, Mapping Bytes);
}
