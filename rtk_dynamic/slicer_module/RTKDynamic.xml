<?xml version="1.0" encoding="utf-8"?>
<executable>
  <category>Reconstruction</category>
  <title>RTK Dynamic</title>
  <description>A sharp volume and its motion from one cone-beam CT scan. For research, not for patient care.</description>
  <version>0.1.0</version>
  <contributor>The rtk-dynamic project</contributor>
  <parameters>
    <label>Input</label>
    <description>Give either a folder or a file of projections.</description>
    <directory>
      <name>folder</name>
      <longflag>folder</longflag>
      <label>Scan folder</label>
      <description>A scanner's export of one scan. It is not used if a file of projections is given.</description>
      <channel>input</channel>
    </directory>
    <file fileExtensions=".mha,.mhd,.nrrd">
      <name>projections</name>
      <longflag>projections</longflag>
      <label>Projections</label>
      <description>A stack of line integrals. It needs a geometry.</description>
      <channel>input</channel>
    </file>
    <file fileExtensions=".xml">
      <name>geometry</name>
      <longflag>geometry</longflag>
      <label>Geometry</label>
      <description>RTK's geometry.xml. A scan folder has its own.</description>
      <channel>input</channel>
    </file>
    <file>
      <name>signal</name>
      <longflag>signal</longflag>
      <label>Breathing signal</label>
      <description>Optional. By default the signal is found in the projections.</description>
      <channel>input</channel>
    </file>
    <string-enumeration>
      <name>position</name>
      <longflag>position</longflag>
      <label>Patient position</label>
      <description>Head or feet first, supine or prone. With auto it is the export's, or else HFS.</description>
      <default>auto</default>
      <element>auto</element>
      <element>HFS</element>
      <element>HFP</element>
      <element>FFS</element>
      <element>FFP</element>
    </string-enumeration>
  </parameters>
  <parameters>
    <label>Reconstruction</label>
    <description>The same settings as on the command line.</description>
    <string-enumeration>
      <name>preset</name>
      <longflag>preset</longflag>
      <label>Preset</label>
      <description>The kind of scan and of motion.</description>
      <default>thorax</default>
      <element>thorax</element>
      <element>tomosynthesis</element>
      <element>rigid</element>
      <element>optical-flow</element>
    </string-enumeration>
    <double>
      <name>spacing</name>
      <longflag>spacing</longflag>
      <label>Voxel size</label>
      <description>In mm. At 0 the preset chooses.</description>
      <default>0</default>
    </double>
    <string-enumeration>
      <name>quality</name>
      <longflag>quality</longflag>
      <label>Quality</label>
      <description>Fast gives up some accuracy for time.</description>
      <default>standard</default>
      <element>standard</element>
      <element>fast</element>
    </string-enumeration>
    <string>
      <name>corrections</name>
      <longflag>corrections</longflag>
      <label>Corrections</label>
      <description>Of the beam and the panel: auto, none, or a list such as scatter,hardening.</description>
      <default>auto</default>
    </string>
    <double>
      <name>kv</name>
      <longflag>kv</longflag>
      <label>Tube voltage</label>
      <description>In kV. It marks a stack as measured, so that it is corrected. At 0 a scan folder gives its own.</description>
      <default>0</default>
    </double>
    <file fileExtensions=".toml">
      <name>imager</name>
      <longflag>imager</longflag>
      <label>Imager</label>
      <description>Optional. Your imager's own values, as rtk-dynamic calibrate writes them.</description>
      <channel>input</channel>
    </file>
  </parameters>
  <parameters>
    <label>Output</label>
    <description>The result folder is always written. The nodes are optional.</description>
    <directory>
      <name>result</name>
      <longflag>result</longflag>
      <label>Result folder</label>
      <description>A new or empty folder. It gets the volumes, the motion and report.html.</description>
      <channel>output</channel>
    </directory>
    <boolean>
      <name>overwrite</name>
      <longflag>overwrite</longflag>
      <label>Overwrite</label>
      <description>Replace an earlier result in that folder.</description>
      <default>false</default>
    </boolean>
    <string-enumeration>
      <name>units</name>
      <longflag>units</longflag>
      <label>Units</label>
      <description>Of the two volume nodes. The result folder always holds attenuation per mm.</description>
      <default>HU</default>
      <element>HU</element>
      <element>attenuation</element>
    </string-enumeration>
    <image fileExtensions=".mha">
      <name>volume</name>
      <longflag>volume</longflag>
      <label>Sharp volume</label>
      <description>The volume in its reference state.</description>
      <channel>output</channel>
    </image>
    <image fileExtensions=".mha">
      <name>uncorrected</name>
      <longflag>uncorrected</longflag>
      <label>Uncorrected volume</label>
      <description>The same scan reconstructed without motion.</description>
      <channel>output</channel>
    </image>
    <table fileExtensions=".csv">
      <name>amplitudes</name>
      <longflag>amplitudes</longflag>
      <label>Amplitudes</label>
      <description>The amplitudes of the motion in each frame. The first is the breathing signal.</description>
      <channel>output</channel>
    </table>
    <string>
      <name>warnings</name>
      <label>Warnings</label>
      <description>The doubts about the last run. Read them before you trust the result.</description>
      <channel>output</channel>
    </string>
  </parameters>
  <parameters advanced="true">
    <label>Advanced</label>
    <description>Where and how the reconstruction runs.</description>
    <file>
      <name>program</name>
      <longflag>program</longflag>
      <label>Program</label>
      <description>The rtk-dynamic command. By default it is RTK_DYNAMIC_PROGRAM, the one on the PATH, or the one installed with this module.</description>
      <channel>input</channel>
    </file>
    <string-enumeration>
      <name>backend</name>
      <longflag>backend</longflag>
      <label>Back end</label>
      <description>The projectors.</description>
      <default>fused</default>
      <element>fused</element>
      <element>rtk</element>
      <element>rtk-cuda</element>
    </string-enumeration>
    <string>
      <name>flags</name>
      <longflag>flags</longflag>
      <label>More flags</label>
      <description>Further flags of rtk-dynamic reconstruct, such as --layers 3.</description>
    </string>
  </parameters>
</executable>
