using System.Text.Json;
using static Kdbus.Broker.Tests.RootOnly;

namespace Kdbus.Broker.Tests;

public sealed class MetadataTests : ServedTest
{
    private const string Sender = "org.example.Sender";
    private static readonly string[] NewNamespaces = ["unshare", "--map-root-user", "--pid", "--fork", "--mount-proc"];

    [Fact]
    public void Metadata_OfAllKinds_IsWhatProcShows()
    {
        using BusConnection receiver = Broker.Connect(Service, MetadataKinds.All);
        using PeerProcess peer = ConnectPeer();
        peer.Do($"own {Sender}");

        (ulong monotonic, ulong realtime) = (Clock.Monotonic, Clock.Realtime);
        ulong thread = ulong.Parse(peer.Ask($"send-from-thread {Service} courier"), null);
        Metadata seen = receiver.Next().Metadata;

        Assert.InRange(seen.Timestamp.Value.MonotonicNanoseconds, monotonic, Clock.Monotonic);
        Assert.InRange(seen.Timestamp.Value.RealtimeNanoseconds, realtime, Clock.Realtime);
        Assert.Equal(All(CurrentProcess.EffectiveUserId, CurrentProcess.EffectiveGroupId), seen.Credentials);
        Assert.Equal(new ProcessIds((ulong)peer.Id, thread, (ulong)Environment.ProcessId), seen.ProcessIds);
        Assert.Equal(Status(peer, "Groups"), string.Join(' ', seen.Groups));
        Assert.Equal(Sender, Assert.Single(seen.Names).Name);
        Assert.Equal(("courier", "dotnet"), (seen.ThreadName, seen.ProcessName));
        Assert.Equal(new FileInfo(peer.Proc("exe")).LinkTarget, seen.Executable);
        Assert.Equal([PeerProcess.Host, PeerProcess.Install(Scratch)], seen.CommandLine);
        Assert.Equal(File.ReadLines(peer.Proc("cgroup")).Last().Split(':', 3)[2], seen.ControlGroup);
        Assert.Equal(CapabilitiesOf(peer), seen.Capabilities);
        Assert.Equal(ReadIfThere(peer.Proc("attr/current")), seen.SecurityLabel);
        Assert.Equal(ReadIfThere(peer.Proc("sessionid")), seen.Audit?.SessionId.ToString((IFormatProvider)null));
        Assert.Equal(ReadIfThere(peer.Proc("loginuid")), seen.Audit?.LoginUserId.ToString((IFormatProvider)null));
        Assert.Equal("test-peer", seen.Description);
    }

    [RootFact]
    [Trait("Promise", "credentials/messages")]
    public void Metadata_OfAnotherUser_ShowsItsIdsAndCapabilities()
    {
        using PeerProcess peer =
            ConnectPeer([.. AsOtherUser("--groups=7,4242"), "--inh-caps=+ipc_owner", "--ambient-caps=+ipc_owner"]);

        Metadata seen = MetadataFrom(peer);

        Assert.Equal(All(OtherUser, OtherGroup), seen.Credentials);
        Assert.Equal([7UL, 4242UL], seen.Groups);
        Assert.Equal(1UL << 15, seen.Capabilities.Value.Effective);
    }

    [NamespaceFact]
    public void Metadata_OfASenderInNewNamespaces_IsInTheReceiversTerms()
    {
        using PeerProcess peer = ConnectPeer([.. AsOtherUser(), .. NewNamespaces]);

        Metadata seen = MetadataFrom(peer);

        ulong outside = ulong.Parse(File.ReadAllText(peer.Proc($"task/{peer.Id}/children")), null);
        Assert.Equal(All(OtherUser, OtherGroup), seen.Credentials);
        Assert.Equal(new ProcessIds(outside, outside, (ulong)peer.Id), seen.ProcessIds);
        Assert.Equal((0UL, 0UL), (seen.Capabilities.Value.Permitted, seen.Capabilities.Value.Effective));
    }

    [NamespaceFact]
    public void Metadata_ForAReceiverInNewNamespaces_IsInItsTerms()
    {
        using BusConnection holder = AllowEverything(), outsider = Broker.Connect();
        using PeerProcess peer = ConnectPeer([.. AsOtherUser(), .. NewNamespaces]);
        peer.Do($"own {Service}", $"send {Service}");
        outsider.Send(Service, "from outside");

        Seen itself = JsonSerializer.Deserialize<Seen>(peer.Ask("receive")),
            root = JsonSerializer.Deserialize<Seen>(peer.Ask("receive"));

        Assert.Equal(new Seen(All(0, 0), new ProcessIds(1, 1, 0)), itself);
        Assert.Equal(new Seen(All(65534, 65534), default), root);
    }

    [Fact]
    public void ProcessMetadata_NobodyAsks_IsNotCollected()
    {
        using RawClient sender = ConnectRaw(), plain = ConnectRaw(MetadataKinds.Timestamp),
            curious = ConnectRaw(MetadataKinds.All);
        string reads = ReadCalls();

        Assert.Equal(Errno.None, sender.Run(Command.Send, sender.PutSend(plain.Id)));
        Assert.Equal(Errno.None, sender.Run(Command.Send, sender.PutSend(plain.Id), SubmissionFlags.Attached));
        Assert.Equal(reads, ReadCalls());

        sender.Submit(Command.Send, sender.PutSend(curious.Id));
        Assert.Equal((Refusal.AttestationNeeded, 0u), (sender.NextCompletion().Refusal, curious.Header.OfferTail));
        sender.Submit(Command.Send, sender.PutSend(curious.Id), SubmissionFlags.Attached);
        Assert.Equal(CompletionFlags.AttestationUsed, sender.NextCompletion().Flags);
        Assert.NotEqual(reads, ReadCalls());

        string ReadCalls() =>
            File.ReadLines(Broker.Proc("io")).Single(line => line.StartsWith("syscr", StringComparison.Ordinal));
    }

    [Fact]
    [Trait("Promise", "late-privilege/metadata")]
    public void Sender_ExecutesAnotherProgramBeforeTheBrokerLooks_IsNotDescribedAsThatProgram()
    {
        using PeerProcess peer = ConnectPeer();

        Metadata seen = MetadataFromBeforeExec(peer, "/bin/cat");

        Assert.Equal(CurrentProcess.EffectiveUserId, seen.Credentials.Value.EffectiveUserId);
    }

    [RootFact]
    [Trait("Promise", "late-privilege/metadata")]
    public void Sender_ExecutesASetuidProgramBeforeTheBrokerLooks_IsNotGivenItsUser()
    {
        string program = Scratch.Copy("/bin/cat");
        Files.SetOwner(Files.WorkingDirectory, program, OtherUser + 1, OtherGroup).OrThrow("give the program away");
        File.SetUnixFileMode(program, Scratch.Mode("4750"));
        using PeerProcess peer = ConnectPeer(AsOtherUser());

        Metadata seen = MetadataFromBeforeExec(peer, program);

        Assert.True(seen.Credentials is null || seen.Credentials == All(OtherUser, OtherGroup), $"{seen.Credentials}");
    }

    private static Credentials All(ulong user, ulong group) => new(user, user, user, user, group, group, group, group);

    private static string Status(TestProcess process, string field) =>
        File.ReadLines(process.Proc("status")).Select(line => line.Split(':')).Single(line => line[0] == field)[1].Trim();

    private static Capabilities CapabilitiesOf(TestProcess process)
    {
        uint last = uint.Parse(File.ReadAllText("/proc/sys/kernel/cap_last_cap"), null);
        return new Capabilities(last, Mask("CapInh"), Mask("CapPrm"), Mask("CapEff"), Mask("CapBnd"));

        ulong Mask(string field) => Convert.ToUInt64(Status(process, field), 16);
    }

    /// <summary>Labels and audit IDs depend on how the kernel was built.</summary>
    private static string ReadIfThere(string path)
    {
        try
        {
            return File.ReadAllText(path).TrimEnd('\n', '\0');
        }
        catch (IOException)
        {
            return null;
        }
    }

    private BusConnection AllowEverything() => BusConnection.Connect(
        Broker.BusPath,
        new() { Kind = ConnectionKind.PolicyHolder, Name = Service, Grants = [PolicyGrant.World(AccessLevel.Own)] });

    private Metadata MetadataFrom(PeerProcess peer, Action sendAgain = null)
    {
        using BusConnection holder = AllowEverything(), receiver = Broker.Connect(Service, MetadataKinds.All);
        peer.Do($"send {Service}");
        if (sendAgain is not null)
        {
            Assert.Equal("dotnet", receiver.Next().Metadata.ProcessName);
            sendAgain();
        }
        return receiver.Next().Metadata;
    }

    /// <summary>The program is a cat. The first send has taught the peer to attest the second.</summary>
    private Metadata MetadataFromBeforeExec(PeerProcess peer, string program)
    {
        Metadata seen = MetadataFrom(peer, () => Broker.WhileStopped(() =>
        {
            peer.Tell($"send-and-exec {Service} {program}");
            Patience.Until(() => Status(peer, "Name") == "cat", "the peer is another program");
            Assert.Equal("running", peer.Ask("running"));
        }));

        Assert.Equal((ulong)peer.Id, seen.ProcessIds.Value.ProcessId);
        Assert.All(new object[] { seen.ProcessName, seen.ThreadName, seen.Executable, seen.CommandLine }, Assert.Null);
        return seen;
    }

    private sealed record Seen(Credentials Credentials, ProcessIds ProcessIds);
}
