using Kdbus.Broker.Clients;
using Kdbus.Broker.Loop;
using Kdbus.Broker.Native.Channels;
using Kdbus.Broker.Processes;
using Kdbus.Core.Commands;
using Kdbus.Core.Identities;
using Kdbus.Core.Metadata;
using Kdbus.Core.Resources;
using Kdbus.Core.State;
using Kdbus.Protocol.Native;

namespace Kdbus.Broker.Native;

/// <summary>
/// A submission, as Core sees its caller: the channel is its address space, and the attachment its descriptor table.
/// </summary>
internal sealed class NativeCaller(EventLoop loop, ProcessInspector inspector, NativeClient client, Identity identity) : ICaller
{
    private readonly Mapping _memory = client.Channel.Memory;
    private Submission _submission;

    public Identity Identity { get; set; } = identity;

    public Attachment Attachment { get; } = new(client.Socket);

    public CancelWatch? CancelWatch { get; set; }

    public bool ShouldAttest => !Has(SubmissionFlags.Attached | SubmissionFlags.Posted);

    public bool WaitsForRoom => Has(SubmissionFlags.WaitForRoom);

    public bool WaitsForTurn => Has(SubmissionFlags.WaitForTurn | SubmissionFlags.WaitForRoom);

    public bool KeepsOrder => Has(SubmissionFlags.Ordered);

    public bool IsOnlyAttempt => Has(SubmissionFlags.Posted);

    public bool RejectsCall => Has(SubmissionFlags.RejectsCall);

    public bool RepeatsLaneCookie => Has(SubmissionFlags.RepeatsCookie);

    public bool WantsArena => Has(SubmissionFlags.WantsArena);

    public bool AnswersLaneCall => Has(SubmissionFlags.LaneReply);

    public bool ReceivesPeeked => Has(SubmissionFlags.ForPeeked);

    public WaitToken WaitToken => new(_submission.Tag);

    public void Begin(in Submission submission) => _submission = submission;

    public bool IsAddressable(ulong address, ulong size) => address >= ChannelLayout.Data && _memory.Contains(address, size);

    public bool TryRead(ulong address, Span<byte> destination)
    {
        if (!IsAddressable(address, (ulong)destination.Length))
            return false;
        _memory.Span((long)address, destination.Length).CopyTo(destination);
        return true;
    }

    // The address is one that was read a moment ago.
    public bool TryWrite(ulong address, ReadOnlySpan<byte> source) =>
        !Has(SubmissionFlags.WriteBack) || source.TryCopyTo(_memory.Span((long)address, source.Length));

    public Refusal Import(int descriptor, out FileToken file)
    {
        file = default;
        return IsAttached ? Attachment.Take(descriptor, out file) : Refusal.BadDescriptor;
    }

    public int Install(FileSet files, FileToken file) => client.Outbox.Install(files, file);

    public Refusal SetCancelDescriptor(int descriptor)
    {
        Refusal refusal = Import(descriptor, out FileToken file);
        if (refusal != Refusal.None)
            return refusal;

        // It could be, or carry, the client's own socket, which would then stay open after the client's death.
        var cancel = new Descriptor(file.Value);
        if (SocketOptions.IsUnixSocket(cancel))
        {
            client.Socket.Discard([cancel]);
            return Refusal.DescriptorNotPassable;
        }
        refusal = CancelWatch.Start(loop, file, client.Handle!, WaitToken, out CancelWatch? watch);
        CancelWatch = watch;
        return refusal;
    }

    // No signal interrupts a wait in shared memory.
    public bool TryResumeCall(ulong cookie) => false;

    public void Describe(MetadataKinds wanted, MetadataSnapshot snapshot)
    {
        if (IsAttached && Attachment.Sender is SocketCredentials sender)
            client.Socket.Peer.DescribeAndKeep(client.Socket.ChargedAccount, sender, _submission.ThreadId, wanted, snapshot);
    }

    public NamespaceView CaptureView() => client.Socket.Peer.CaptureView(_submission.ThreadId);

    public bool TryFindProcess(ulong id, out NestedPid pid) =>
        inspector.TryFindProcess(id, CaptureView().PidNamespace, out pid);

    private bool IsAttached => Has(SubmissionFlags.Attached);

    private bool Has(SubmissionFlags anyOf) => (_submission.Flags & anyOf) != 0;
}
