using Kdbus.Linux;

namespace Kdbus.Tests;

public class NameTests : BusTest
{
    [Fact]
    public async Task AcquireName_Taken_FailsQueuesOrReplaces()
    {
        var (owner, waiter, usurper) = (Connect(), Connect(), Connect());
        Assert.True(owner.AcquireName(Name, NameFlags.AllowReplacement));
        Assert.Equal(
            $"Cannot acquire the name {Name}: another connection owns the name.",
            Refused(Errno.EEXIST, () => waiter.AcquireName(Name)).Message);
        Assert.False(await waiter.AcquireNameAsync(Name, NameFlags.Queue));
        Assert.True(usurper.AcquireName(Name, NameFlags.ReplaceExisting));
        await usurper.ReleaseNameAsync(Name);
        Assert.Equal(waiter.Id, (await owner.GetPeerInfoAsync(Name)).Id);
        Refused(Errno.EADDRINUSE, () => owner.ReleaseName(Name));
        Refused(Errno.EINVAL, () => owner.AcquireName("nodots"));
    }

    [Fact]
    public async Task List_EachScope_GivesItsEntries()
    {
        var (owner, waiter) = (Connect(), Connect());
        Assert.Empty(owner.List(ListScope.Names));
        var activator = Connect(new() { Kind = ConnectionKind.Activator, Name = "com.example.Lazy" });
        owner.AcquireName(Name);
        waiter.AcquireName(Name, NameFlags.Queue);

        Assert.Equal([new(owner.Id, ConnectionKind.Ordinary, Name, NameFlags.None)], owner.List(ListScope.Names));
        Assert.Equal(
            [new(waiter.Id, ConnectionKind.Ordinary, Name, NameFlags.Queue | NameFlags.InQueue)], owner.List(ListScope.Waiters));
        Assert.Equal(
            [new(activator.Id, ConnectionKind.Activator, "com.example.Lazy", NameFlags.Activator)],
            owner.List(ListScope.Activators));
        Assert.Equal(
            [owner.Id, waiter.Id], (await owner.ListAsync(ListScope.Connections)).Select(e => e.Id).OrderBy(id => id.Value));
    }

    [Fact]
    public void Metadata_AllAskedFor_DescribesTheSendingThread()
    {
        var (sender, receiver) =
            (Connect(new() { Description = "sender" }), Connect(new() { ReceiveMetadata = MetadataKinds.All }));
        sender.AcquireName(Name, NameFlags.AllowReplacement);
        sender.Send(receiver.Id, "x");
        using var message = receiver.Receive();
        var metadata = message.Metadata;

        Assert.InRange(metadata.Timestamp.Value.MonotonicNanoseconds, 1UL, Clock.Monotonic);
        Assert.Equal(CurrentProcess.EffectiveUserId, metadata.Credentials?.EffectiveUserId);
        Assert.Equal((ulong)Environment.ProcessId, metadata.ProcessIds?.ProcessId);
        Assert.Equal((ulong)CurrentProcess.ThreadId, metadata.ProcessIds?.ThreadId);
        Assert.Equal(Status("Groups").Split(' ', StringSplitOptions.RemoveEmptyEntries).Select(ulong.Parse), metadata.Groups);
        Assert.Equal([new OwnedName(Name, NameFlags.AllowReplacement)], metadata.Names);
        Assert.Equal(Proc("thread-self/comm"), metadata.ThreadName);
        Assert.Equal(Proc("self/comm"), metadata.ProcessName);
        Assert.Equal(Environment.ProcessPath, metadata.Executable);
        Assert.Equal(Proc("self/cmdline").Split('\0'), metadata.CommandLine);
        Assert.Contains($":{metadata.ControlGroup ?? "none"}", Proc("self/cgroup"));
        Assert.Equal(Convert.ToUInt64(Status("CapBnd"), 16), metadata.Capabilities?.Bounding);
        Assert.Equal(Proc("self/loginuid"), metadata.Audit?.LoginUserId.ToString(provider: null));
        Assert.Equal("sender", metadata.Description);
    }

    [Fact]
    public async Task Update_Masks_ChangeWhatIsAttachedAndShown()
    {
        var bus = Connect();
        bus.Send(bus.Id, "x");
        await bus.UpdateAsync(receiveMetadata: MetadataKinds.Credentials, sendMetadata: MetadataKinds.ProcessIds);
        bus.SendBatch(bus.Id, new ReadOnlyMemory<byte>[3]);
        Assert.Equal([false, true, true, true], Drain(bus, message => message.Metadata.Credentials is not null));
        var shown = bus.GetPeerInfo(bus.Id).Metadata;
        Assert.NotNull(shown.ProcessIds);
        Assert.Null(shown.Credentials);
    }

    [Fact]
    public void Reply_CallerWantsProcessMetadata_IsAttested()
    {
        StartEcho();
        using var reply = Connect(new() { ReceiveMetadata = MetadataKinds.ProcessIds }).Call(Name, "x");
        Assert.Equal((ulong)Environment.ProcessId, reply.Metadata.ProcessIds?.ProcessId);
    }

    [Fact]
    public void GetPeerInfo_FakedIdentity_ShowsOnlyThat()
    {
        ulong user = CurrentProcess.EffectiveUserId, group = CurrentProcess.EffectiveGroupId;
        var credentials = new Credentials(user, user, user, uint.MaxValue, group, group, group, uint.MaxValue);
        var processIds = new ProcessIds(1, 1, 0);
        var proxy = Connect(new()
        {
            FakeCredentials = credentials,
            FakeProcessIds = processIds,
            FakeSecurityLabel = "label",
            AcceptDescriptors = false,
        });
        var peer = Connect().GetPeerInfo(proxy.Id.ToString());
        Assert.Equal(
            (credentials, processIds, "label"),
            (peer.Metadata.Credentials, peer.Metadata.ProcessIds, peer.Metadata.SecurityLabel));
        Assert.Null(peer.Metadata.Executable);
        Assert.False(peer.AcceptsDescriptors);
    }

    private static string Proc(string file) =>
        File.Exists($"/proc/{file}") ? File.ReadAllText($"/proc/{file}").TrimEnd('\n', '\0') : null;

    private static string Status(string field) =>
        File.ReadLines("/proc/self/status").First(line => line.StartsWith(field + ':', StringComparison.Ordinal)).Split('\t')[1];
}
