using Kdbus.Broker.Processes;
using static Kdbus.Broker.Tests.RootOnly;

namespace Kdbus.Broker.Tests;

/// <summary>
/// A receiver that wants only IDs gets the same ones whether the broker keeps descriptors for the sending thread or, as on a
/// kernel without PIDFD_GET_INFO, looks it up in /proc each time.
/// </summary>
public sealed class KeptThreadTests : IDisposable
{
    private const string Service = "org.example.Service";

    private readonly Scratch _scratch = new();
    private BrokerProcess _broker;
    private BusConnection _holder;
    private BusConnection _receiver;
    private PeerProcess _peer;
    private int _descriptorsPerThread;

    public static TheoryData<bool> Kernels => [true, false];

    public static TheoryData<bool, bool> KernelsAndRights =>
        new() { { true, true }, { true, false }, { false, true }, { false, false } };

    public void Dispose()
    {
        foreach (IDisposable part in new IDisposable[] { _peer, _receiver, _holder, _broker, _scratch })
            part?.Dispose();
    }

    [RootTheory]
    [MemberData(nameof(KernelsAndRights))]
    [Trait("Promise", "credentials/messages")]
    public void Credentials_OfAThreadThatChangesThem_AreThoseOfEachSend(bool hasPidfdInfo, bool mayTrace)
    {
        Start(hasPidfdInfo, mayTrace);
        AssertSendsShow(All(0, 0));

        // A broker that cannot tell which program runs believes only the IDs that came with the send.
        _peer.Do("set-groups 5 6 7", "set-users 1 2 0");
        AssertSendsShow(mayTrace ? new Credentials(1, 2, 0, 2, 5, 6, 7, 6) : null);

        _peer.Do("set-users 0 0 0", "set-groups 8 8 8");
        AssertSendsShow(All(0, 8));

        _peer.Do("join-group 4242");
        AssertSendsShow(mayTrace ? All(0, 8) : null);
    }

    [RootTheory]
    [MemberData(nameof(KernelsAndRights))]
    [Trait("Promise", "late-privilege/metadata")]
    public void Sender_BecomesRootBeforeTheBrokerLooks_IsNotShownAsRoot(bool hasPidfdInfo, bool mayTrace)
    {
        Start(hasPidfdInfo, mayTrace);
        AssertSendsShow(All(0, 0));

        _broker.WhileStopped(() => _peer.Do("set-users 2 2 0", $"start-send {Service}", "set-users 0 0 0"));

        Metadata seen = NextMetadata();
        Assert.Equal((null, (ulong)_peer.Id), (seen.Credentials, seen.ProcessIds.Value.ProcessId));
    }

    [RootTheory]
    [MemberData(nameof(KernelsAndRights))]
    [Trait("Promise", "late-privilege/metadata")]
    public void Sender_ExecutesASetuidProgramBeforeTheBrokerLooks_IsNotGivenItsUser(bool hasPidfdInfo, bool mayTrace)
    {
        string program = _scratch.Copy("/bin/cat");
        Files.SetOwner(Files.WorkingDirectory, program, OtherUser + 1, OtherGroup).OrThrow("give the program away");
        File.SetUnixFileMode(program, Scratch.Mode("4750"));
        Start(hasPidfdInfo, mayTrace, AsOtherUser());
        AssertSendsShow(All(OtherUser, OtherGroup));

        Credentials? seen = CredentialsFromBeforeExec(program);

        Assert.True(seen is null || seen == All(OtherUser, OtherGroup), $"{seen}");
    }

    [RootTheory]
    [MemberData(nameof(Kernels))]
    [Trait("Promise", "late-privilege/metadata")]
    public void Sender_ExecutesAnotherProgram_IsNotGivenIdsBeyondThoseOfTheSend(bool hasPidfdInfo)
    {
        Start(hasPidfdInfo);
        _peer.Do("set-users 1 0 0");
        AssertSendsShow(All(0, 0) with { UserId = 1 });

        Assert.Null(CredentialsFromBeforeExec("/bin/cat"));
    }

    [Theory]
    [MemberData(nameof(Kernels))]
    public void Ids_OfASecondThread_AreItsOwn(bool hasPidfdInfo)
    {
        Start(hasPidfdInfo);
        AssertSendsShow(All(CurrentProcess.EffectiveUserId, CurrentProcess.EffectiveGroupId));

        ulong thread = ulong.Parse(_peer.Ask($"send-from-thread {Service} courier"), null);

        Assert.Equal(new ProcessIds((ulong)_peer.Id, thread, (ulong)Environment.ProcessId), NextMetadata().ProcessIds);
    }

    [NamespaceFact]
    [Trait("Promise", "credentials/user-namespaces")]
    public void Ids_OfASenderInNewNamespaces_AreInTheReceiversTerms()
    {
        Start(hasPidfdInfo: true, mayTrace: true, [.. AsOtherUser(), "unshare", "--map-root-user", "--pid", "--fork"]);
        ulong outside = ulong.Parse(File.ReadAllText(_peer.Proc($"task/{_peer.Id}/children")), null);

        AssertSendsShow(All(OtherUser, OtherGroup), new ProcessIds(outside, outside, (ulong)_peer.Id));
    }

    [Theory]
    [MemberData(nameof(Kernels))]
    public void Descriptors_OfManyThreads_AreBoundedAndEndWithTheConnection(bool hasPidfdInfo)
    {
        Start(hasPidfdInfo);
        int before = DescriptorsOfBroker();

        for (int threads = 1; threads <= KeptThreadTable.MaxPerUser + 10; threads++)
        {
            _peer.Ask($"send-from-thread {Service} courier");
            Assert.Equal(CurrentProcess.EffectiveUserId, NextMetadata().Credentials.Value.EffectiveUserId);
        }

        Assert.Equal(before + (KeptThreadTable.MaxPerUser * _descriptorsPerThread), DescriptorsOfBroker());
        _peer.Kill();
        Patience.Until(() => DescriptorsOfBroker() == before - 1, "the broker has closed them, and the socket");
    }

    private static Credentials All(ulong user, ulong group) => new(user, user, user, user, group, group, group, group);

    private static bool KernelHasPidfdInfo()
    {
        bool has = !Pidfd.OpenThreadOnly(CurrentProcess.ThreadId, out Pidfd self).Failed && self.TryReadInfo(out _);
        self.Close();
        return has;
    }

    private void Start(bool hasPidfdInfo, bool mayTrace = true, params string[] peerWrapper)
    {
        string[] rights = mayTrace ? [] : ["setpriv", "--bounding-set=-sys_ptrace"];
        string[] kernel = hasPidfdInfo
            ? []
            : [PeerProcess.Host, PeerProcess.Install(_scratch), "forbid", "PIDFD_GET_INFO", "ENOTTY"];
        _broker = new BrokerProcess(
        [
            "DOTNET_EnableDiagnostics=0", .. rights, .. kernel,
            BrokerProcess.Executable, "serve", "--domain", _scratch["domain"], "--access", "world",
        ]);
        _descriptorsPerThread = hasPidfdInfo && KernelHasPidfdInfo() ? 2 : 0;
        _holder = BusConnection.Connect(
            _broker.BusPath,
            new() { Kind = ConnectionKind.PolicyHolder, Name = Service, Grants = [PolicyGrant.World(AccessLevel.Own)] });
        _receiver = _broker.Connect(Service, MetadataKinds.Credentials | MetadataKinds.ProcessIds);
        _peer = new PeerProcess(_scratch, peerWrapper);
        _peer.Do($"connect-plain {_broker.BusPath}");
    }

    /// <summary>Counts after a command, by when the broker has closed what it opened for earlier ones.</summary>
    private int DescriptorsOfBroker()
    {
        _receiver.List();
        return _broker.Holdings.Descriptors;
    }

    private Metadata NextMetadata()
    {
        using Message message = _receiver.Next();
        return message.Metadata;
    }

    /// <summary>The first send makes the broker keep the thread, if it can vouch for it. The others use what it kept.</summary>
    private void AssertSendsShow(Credentials? expected, ProcessIds? processIds = null)
    {
        processIds ??= new ProcessIds((ulong)_peer.Id, (ulong)_peer.Id, (ulong)Environment.ProcessId);
        for (int i = 0; i < 3; i++)
        {
            _peer.Do($"send {Service}");
            Metadata seen = NextMetadata();
            Assert.Equal((expected, processIds), (seen.Credentials, seen.ProcessIds));
        }

        _receiver.List();
        int kept = Directory.GetFiles(_broker.Proc("fd")).Select(path => new FileInfo(path).LinkTarget)
            .Count(target => target.Contains("pidfd") || target.Contains("/task/"));
        Assert.Equal(expected is null ? 0 : _descriptorsPerThread, kept);
    }

    /// <summary>The program is a cat.</summary>
    private Credentials? CredentialsFromBeforeExec(string program)
    {
        _broker.WhileStopped(() =>
        {
            _peer.Tell($"send-and-exec {Service} {program}");
            Patience.Until(() => File.ReadAllText(_peer.Proc("comm")) == "cat\n", "the peer is another program");
            Assert.Equal("running", _peer.Ask("running"));
        });
        return NextMetadata().Credentials;
    }
}
