using System.Runtime.InteropServices;
using Kdbus.Benchmark.DataStreams;
using Kdbus.Broker;
using Kdbus.Comparison.Running;

namespace Kdbus.Comparison.Iceoryx;

internal enum Transport
{
    Kdbus,
    Iceoryx,
}

/// <summary>One figure of the comparison with iceoryx.</summary>
internal readonly record struct SampleCase(Transport Transport, WaitMode Mode, int Size);

/// <summary>
/// This program inside the mount namespace of <see cref="IceoryxComparison"/>. The client starts iceoryx's daemon and a service
/// for each link, and then takes a turn for each <see cref="SampleCase"/> that its parent sends.
/// </summary>
internal static class IceoryxPeer
{
    public const string ClientCommand = "sample-client";
    public const string ServiceCommand = "sample-service";

    private const int StandardOutput = 1;
    private const int StandardError = 2;
    private const string DaemonSocket = "/tmp/roudi";
    private const string DaemonConfiguration = "/tmp/roudi.toml";

    /// <summary>Runs the client. It cleans nothing up: the parent kills the processes, and the files end with them.</summary>
    public static void RunClient()
    {
        StartDaemon();
        Dictionary<(Transport, WaitMode), SampleExchange> exchanges = [];
        while (PeerProcess.Parent.TryRead(out SampleCase turn))
        {
            if (!exchanges.TryGetValue((turn.Transport, turn.Mode), out SampleExchange? exchange))
                exchanges[(turn.Transport, turn.Mode)] = exchange = Connect(turn.Transport, turn.Mode);
            PeerProcess.Parent.WriteValue(exchange.Microseconds(turn.Size));
        }
    }

    public static void RunService(Transport transport, WaitMode mode)
    {
        using ISampleLink link = transport == Transport.Iceoryx
            ? IceoryxLink.OfService(mode)
            : StreamLink.OfService(DomainLocation.UserBusIn(DomainLocation.Default), mode);
        SampleExchange.Serve(link, PeerProcess.Parent);
    }

    private static SampleExchange Connect(Transport transport, WaitMode mode)
    {
        string domain = Directory.CreateTempSubdirectory().FullName;
        ISampleLink link = transport == Transport.Iceoryx
            ? IceoryxLink.OfClient(mode)
            : StreamLink.OfClient(StartBroker(domain), SampleExchange.FrameSize, mode);
        return new SampleExchange(link, new PeerProcess([ServiceCommand, $"{transport}", $"{mode}"], domain).Socket);
    }

    // No sample passes the broker, so it needs no process of its own.
    private static string StartBroker(string domain) => BusBroker.Start(new BusBrokerOptions { DomainPath = domain }).BusPath;

    private static void StartDaemon()
    {
        if (!NativeLibrary.TryLoad(IceoryxBinding.Library, out _))
            throw new IOException($"{IceoryxBinding.Library} is missing. To install it: packaging/install-prerequisites bench");

        // The default pools have no chunk that holds a frame.
        File.WriteAllText(DaemonConfiguration, $"""
            [general]
            version = 1
            [[segment]]
            [[segment.mempool]]
            size = 128
            count = 64
            [[segment.mempool]]
            size = {SampleExchange.FrameSize}
            count = 8
            """);

        // setpriv ends the daemon with this process, even after a crash. Monitoring would drop a client that stalls.
        var daemon = new ProcessTree(
            [
                InstalledPrograms.Find("setpriv"), "--pdeathsig", "KILL", InstalledPrograms.Find("iox-roudi"),
                "--config-file", DaemonConfiguration, "--monitoring-mode", "off", "--log-level", "warning",
            ],
            [(new Descriptor(StandardError), StandardOutput)]);
        if (!SpinWait.SpinUntil(() => Path.Exists(DaemonSocket) || daemon.HasExited, BusyWait.Timeout) || daemon.HasExited)
            throw new IOException("iox-roudi did not start.");
    }
}
