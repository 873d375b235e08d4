using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Kdbus.Envelopes;
using Kdbus.Transport;

namespace Kdbus.Sending;

/// <summary>
/// How many messages went into the ring. If none did, it holds either why the first never can, or what to wait for.
/// </summary>
internal readonly record struct Submitted(int Count, Refusal Refusal, SubmissionSpace Space = default, Ticket Ticket = default);

/// <summary>Puts messages into the submission ring, as many as there is room for, and never waits.</summary>
internal sealed class Submitter(Channel channel)
{
    private readonly SubmissionQueue _queue = channel.Submissions;

    /// <summary>
    /// Submits the next messages of a send, up to <see cref="SendProgress.DetourEnd"/>. One that needs an attachment goes alone.
    /// Without a target they are posted.
    /// </summary>
    public Submitted TrySubmit(
        Submission submission, in Envelope envelope, in Outgoing outgoing, in SendProgress progress, ICompletionTarget? target)
    {
        Payload payload = outgoing[progress.Sent];
        MessageSize size = MessageWriter.Measure(envelope, payload);
        if (channel.IsClosed || size.Refusal != Refusal.None)
            return new Submitted(0, channel.IsClosed ? Refusal.Disconnected : size.Refusal);

        return progress.Attest || size.DescriptorCount > 0
            ? SubmitAttached(submission, envelope, payload, progress.Sent, size, target)
            : SubmitChain(submission, envelope, outgoing, progress, target);
    }

    private Submitted SubmitChain(
        Submission submission, in Envelope envelope, in Outgoing outgoing, in SendProgress progress, ICompletionTarget? target)
    {
        lock (_queue.Lock)
        {
            _queue.Begin();
            (int first, int next) = (progress.Sent, progress.Sent);
            int end = _queue.HasTagFor(target) ? progress.DetourEnd : first;
            try
            {
                for (; next < end; next++)
                {
                    Payload payload = outgoing[next];
                    MessageSize size = MessageWriter.Measure(envelope, payload);
                    if (size is not { Refusal: Refusal.None, DescriptorCount: 0 }
                        || !TryWrite(envelope, payload, next, size, out submission.Address))
                    {
                        break;
                    }
                    if (next == first)
                        submission.Tag = _queue.LendTag(target);
                    _queue.Append(submission);
                }
            }
            catch (Exception) when (next > first)
            {
                // The memory of a payload was disposed. The chain ends before it, and the next attempt throws with nothing
                // in flight.
            }
            if (next > first)
                _queue.Commit();
            return new Submitted(next - first, Refusal.None, _queue.Space, _queue.TicketFor(submission.Tag));
        }
    }

    private Submitted SubmitAttached(
        Submission submission, in Envelope envelope, in Payload payload, int index, in MessageSize size,
        ICompletionTarget? target)
    {
        BorrowedHandles handles = default;
        try
        {
            foreach (SafeHandle handle in envelope.Descriptors ?? [])
                handles.Add(handle);
            foreach (ref readonly PayloadPart part in payload.Parts)
            {
                if (part is { File: not null, Length: > 0 })
                    handles.Add(part.File);
            }

            ReadOnlySpan<Descriptor> descriptors = handles.CopyTo(stackalloc Descriptor[handles.Count]);
            lock (_queue.Lock)
            {
                _queue.Begin();
                if (!_queue.HasTagFor(target) || !_queue.HasRoomForAttachment
                    || !TryWrite(envelope, payload, index, size, out submission.Address))
                {
                    return new Submitted(0, Refusal.None, _queue.Space);
                }
                submission.Tag = _queue.LendTag(target);
                _queue.Append(submission);
                _queue.CommitAttached(descriptors);
                return new Submitted(1, Refusal.None, Ticket: _queue.TicketFor(submission.Tag));
            }
        }
        finally
        {
            handles.Dispose();
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private bool TryWrite(in Envelope envelope, in Payload payload, int index, in MessageSize size, out ulong address)
    {
        bool hasRoom = _queue.TryReserve(size.Total, out int start);
        if (hasRoom)
            MessageWriter.Write(channel.Memory.Mapping, start, size, envelope, envelope.Header.Cookie + (ulong)index, payload);
        address = (ulong)start;
        return hasRoom;
    }
}
